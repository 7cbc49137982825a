// Answers the notebook renderer: turns a trace from the Python package into a page with its views.

import { existsSync } from 'node:fs';
import { mkdtemp, readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import * as vscode from 'vscode';
import { exportReport } from '../client/exports/report';
import { cachePath } from '../platform/paths';
import { InputError, messageOf } from '../protocol/errors';
import type { FromCell, ToCell } from '../protocol/notebook';
import type { EngineHost } from './engine-host';
import { settings } from './settings';

/** A notebook may be someone else's, so it can name only a file of this folder. */
function pathOf(trace: unknown): string {
  if (typeof trace !== 'string' || !/^[\da-f]{32}$/.test(trace)) throw new InputError('This output names no trace.');
  const path = cachePath('notebook-traces', `${trace}.safetensors`);
  if (existsSync(path)) return path;
  throw new InputError(
    'This trace is not on this machine, so run the cell again. If the kernel runs elsewhere, use trace.save() and open that file.',
  );
}

async function pageOf({ client }: EngineHost, trace: unknown): Promise<string> {
  const analysis = await client.call('openTrace', { path: pathOf(trace), detector: settings.detector() });
  const folder = await mkdtemp(join(tmpdir(), 'headlight-'));
  try {
    await exportReport(client, analysis, join(folder, 'page.html'));
    return await readFile(join(folder, 'page.html'), 'utf8');
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

export function serveNotebooks(engine: EngineHost): vscode.Disposable {
  const messaging = vscode.notebooks.createRendererMessaging('headlight.trace');
  const answer = async (message: FromCell, editor: vscode.NotebookEditor): Promise<unknown> => {
    if (message.kind === 'open')
      return vscode.commands.executeCommand('headlight.openTrace', vscode.Uri.file(pathOf(message.trace)));
    const { id, trace } = message;
    const reply: ToCell = await pageOf(engine, trace).then(
      (page) => ({ id, page }),
      (error: unknown) => ({ id, failure: messageOf(error) }),
    );
    return messaging.postMessage(reply, editor);
  };
  return messaging.onDidReceiveMessage(
    ({ message, editor }) => void answer(message as FromCell, editor).catch((error: unknown) => engine.explain(error)),
  );
}
