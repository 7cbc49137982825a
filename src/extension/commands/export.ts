import { basename } from 'node:path';
import * as vscode from 'vscode';
import { exportReport as write } from '../../client/exports/report';
import { InputError } from '../../protocol/errors';
import { openInBrowser, suggestedPath, tell, withProgress } from '../notices';
import { REPORT_EDITOR } from '../panels';
import type { Run } from '../runs';
import type { Services } from '../services';

const FORMATS = [
  { label: 'HTML', description: 'One offline page with every view', ending: 'html' },
  { label: 'JSON', description: 'The whole report; opens in Headlight without the model', ending: 'headlight.json' },
  { label: 'Markdown', description: 'Findings and tables', ending: 'md' },
  { label: 'CSV', description: 'One row for each token', ending: 'csv' },
  { label: 'Trace', description: 'Queries and keys, from which every map can be recomputed', ending: 'safetensors' },
];

export function runInFocus({ annotations, panels }: Services): Run | undefined {
  const uri = vscode.window.activeTextEditor?.document.uri;
  const inFocus = panels.current?.panel.active ? panels.current.run : uri && annotations.of(uri)?.run;
  return inFocus ?? panels.current?.run;
}

/** The run that the user is looking at, else the latest. */
function currentRun(services: Services): Run {
  const [latest] = services.runs.getChildren();
  const run = runInFocus(services) ?? (latest && services.runs.get(latest.id));
  if (!run) throw new InputError('There is nothing to export yet. Run "Headlight: Analyze prompt" first.');
  return run;
}

async function askTarget(run: Run): Promise<vscode.Uri | undefined> {
  const format = await vscode.window.showQuickPick(
    FORMATS.filter(({ label }) => run.source !== undefined || label !== 'Trace'),
    { title: 'Headlight: Export report' },
  );
  if (!format) return undefined;
  const name =
    run.title
      .toLowerCase()
      .match(/[\p{L}\p{N}]+/gu)
      ?.slice(0, 6)
      .join('-') ?? 'report';
  const filters = { [format.label]: [format.ending.split('.').at(-1)!] };
  return vscode.window.showSaveDialog({
    title: 'Export report',
    defaultUri: suggestedPath(`${name}.${format.ending}`),
    filters,
  });
}

export async function exportReport(
  services: Services,
  run = currentRun(services),
  given?: vscode.Uri,
): Promise<string | undefined> {
  const target = given ?? (await askTarget(run));
  if (!target) return undefined;
  const view = services.panels.current;
  const prefer = view?.run?.id === run.id ? view.head : undefined;
  await withProgress((job) => write(services.engine.client, run, target.fsPath, { ...job, maps: true, prefer }));
  const open = (): unknown => {
    if (/\.json$/i.test(target.path)) return vscode.commands.executeCommand('vscode.openWith', target, REPORT_EDITOR);
    const isLocalPage = /\.html$/i.test(target.path) && !vscode.env.remoteName;
    return isLocalPage
      ? openInBrowser(target)
      : vscode.commands.executeCommand(/\.(md|csv)$/i.test(target.path) ? 'vscode.open' : 'revealInExplorer', target);
  };
  tell('info', `Exported ${basename(target.fsPath)}.`, { Open: open });
  return target.fsPath;
}
