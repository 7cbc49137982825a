// Wires the parts together and registers the commands.

import { join } from 'node:path';
import * as vscode from 'vscode';
import { Annotations } from './annotations';
import { CheckedList } from './checked-list';
import { analyzePrompt, checkAnswer, openTrace, reply, showRun } from './commands/analyze';
import { checkFile, openCheckedRow } from './commands/check';
import { exportReport, runInFocus } from './commands/export';
import { showAttentionModels, trainAttentionModels } from './commands/lab';
import { installNativeEngine, selectModel } from './commands/models';
import { addSection, compareAttention, sectionCommand } from './commands/sections';
import { trainDetector } from './commands/train';
import { EngineHost } from './engine-host';
import { Panels } from './panels';
import { RunDocuments, SCHEME } from './run-documents';
import type { RunEntry } from './run-entry';
import { Runs } from './runs';
import type { Services } from './services';

const idOf = (entry: unknown): string => (entry as RunEntry).id;

const COMMANDS: Record<string, (services: Services, ...given: unknown[]) => Promise<unknown>> = {
  analyzePrompt,
  checkAnswer,
  checkFile,
  openCheckedRow,
  reply: (services, text) => reply(services, runInFocus(services), text),
  selectModel,
  openTrace,
  trainDetector,
  installNativeEngine,
  compareAttention,
  trainAttentionModels,
  showAttentionModels,
  addSection,
  showMeanings: sectionCommand('meanings'),
  gaugePrompt: sectionCommand('gauge'),
  generateGuarded: sectionCommand('guard'),
  findFragileTokens: sectionCommand('fragility'),
  findEvidence: sectionCommand('evidence'),
  compareModels: sectionCommand('comparison'),
  exportReport: (services, target) =>
    exportReport(services, undefined, target instanceof vscode.Uri ? target : undefined),
  openRun: (services, entry) => showRun(services, services.runs.get(idOf(entry))),
  exportRun: (services, entry) => exportReport(services, services.runs.get(idOf(entry))),
  deleteRun: ({ runs }, entry) => runs.remove(idOf(entry)),
};

export interface Api {
  /** The engine's process id, while it runs. */
  enginePid(): number | undefined;
}

export function activate(context: vscode.ExtensionContext): Api {
  const engine = new EngineHost();
  const runs = new Runs(join(context.globalStorageUri.fsPath, 'runs'));
  const annotations = new Annotations(engine);
  const documents = new RunDocuments(runs, annotations);
  const panels = new Panels(runs, { extensionUri: context.extensionUri, engine, annotations });
  const checked = new CheckedList();
  const services: Services = { context, engine, runs, annotations, checked, documents, panels };
  context.subscriptions.push(
    engine,
    annotations,
    checked,
    panels,
    vscode.workspace.registerTextDocumentContentProvider(SCHEME, documents),
    vscode.window.registerTreeDataProvider('headlight.runs', runs),
    ...Object.entries(COMMANDS).map(([name, command]) =>
      vscode.commands.registerCommand(`headlight.${name}`, async (...given: unknown[]) => {
        try {
          return await command(services, ...given);
        } catch (error) {
          return engine.explain(error);
        }
      }),
    ),
  );
  return { enginePid: () => engine.client.pid };
}
