// The engine process's lifetime, and the status bar item that names its model and backend.

import { existsSync } from 'node:fs';
import { basename } from 'node:path';
import * as vscode from 'vscode';
import { EngineClient, EngineDiedError } from '../client/engine-client';
import { LLAMA_ADVICE } from '../platform/llama';
import { nativeEngine } from '../platform/paths';
import { CancelledError, InputError, messageOf } from '../protocol/errors';
import type { BackendName } from '../protocol/report';
import { nativeObstacle } from '../setup/native-engine';
import { DEFAULT_MODEL } from '../setup/pinned-models';
import { tell, withoutIcons } from './notices';
import { settings } from './settings';

export class EngineHost implements vscode.Disposable {
  client: EngineClient;
  private readonly trainers = new Set<EngineClient>();
  private readonly log = vscode.window.createOutputChannel('Headlight');
  private readonly status = vscode.window.createStatusBarItem('headlight.status', vscode.StatusBarAlignment.Right, 50);
  private readonly watcher = vscode.workspace.onDidChangeConfiguration((change) => {
    // A new process also gives the old model's memory back, which a WebAssembly heap cannot.
    if (change.affectsConfiguration('headlight.model') || change.affectsConfiguration('headlight.backend'))
      this.restart();
  });

  constructor() {
    Object.assign(this.status, { name: 'Headlight', command: 'headlight.selectModel' });
    this.client = this.create();
  }

  restart(): void {
    this.client.stop();
    this.client = this.create();
  }

  /** A long job, such as training, gets an engine of its own, so that analyses and hovers need not wait for it to end. */
  async withTrainer<T>(use: (trainer: EngineClient) => Promise<T>): Promise<T> {
    const trainer = new EngineClient(settings.backend());
    this.trainers.add(trainer);
    try {
      return await use(trainer);
    } finally {
      this.trainers.delete(trainer);
      trainer.stop();
    }
  }

  /** Tells the user what went wrong, unless they cancelled. */
  explain(error: unknown): void {
    if (error instanceof CancelledError) return;
    if (error instanceof InputError && error.message.endsWith(LLAMA_ADVICE))
      return tell('error', error.message.replace(LLAMA_ADVICE, 'it is a 25 MB download, through npm.'), {
        'Install llama.cpp': () => vscode.commands.executeCommand('headlight.installLlama'),
      });
    if (error instanceof InputError) return tell('error', error.message);
    this.log.appendLine(error instanceof Error ? (error.stack ?? error.message) : String(error));
    const message =
      error instanceof EngineDiedError
        ? `${error.message} The next command starts a new one, and training goes on where it stopped.`
        : `Headlight failed: ${messageOf(error)}`;
    tell('error', message, { 'Show log': () => this.log.show() });
  }

  dispose(): void {
    for (const client of [this.client, ...this.trainers]) client.stop();
    for (const part of [this.log, this.status, this.watcher]) part.dispose();
  }

  private create(): EngineClient {
    const choice = settings.backend();
    const hasNative = existsSync(nativeEngine().binding);
    void vscode.commands.executeCommand('setContext', 'headlight.canInstallNative', !hasNative && !nativeObstacle());
    this.showStatus(choice === 'auto' ? (hasNative ? 'native' : 'wasm') : choice);
    return new EngineClient(choice, {
      onLog: (text) => this.log.append(text),
      onIdleDeath: (error) => this.explain(error),
      onReady: (backend, warning) => {
        this.showStatus(backend);
        if (warning) tell('warning', `${warning} Using the wasm backend.`);
      },
    });
  }

  /** With `auto`, only a run tells which backend the model is on. */
  showStatus(backend: BackendName): void {
    const path = settings.model();
    const name = path === undefined ? DEFAULT_MODEL.label : basename(path).replace(/\.gguf$/i, '');
    this.status.text = `$(lightbulb) ${withoutIcons(name.length > 32 ? `${name.slice(0, 31)}…` : name)} · ${backend === 'llama' ? 'llama.cpp' : backend}`;
    this.status.tooltip = `Headlight runs ${path ?? 'its default model'} on ${backend === 'llama' ? 'llama.cpp, which rounds activations' : `the ${backend} backend`}. Click to select a model.`;
    this.status.show();
  }
}
