import * as vscode from 'vscode';
import { exportResults } from '../../client/exports/results';
import { describeEstimate } from '../../presentation/describe';
import type { TrainRequest } from '../../protocol/detectors';
import { plural } from '../../protocol/format';
import { openInBrowser, tell, withProgress } from '../notices';
import type { Services } from '../services';
import { settings } from '../settings';
import { requireModel } from './models';

async function askData(): Promise<Pick<TrainRequest, 'data' | 'quick'> | undefined> {
  const sources = [
    {
      label: 'My own data…',
      detail: 'JSONL or CSV: question, optional context, and answers; or prompt, response, and spans or a label',
    },
    { label: 'Quick', detail: 'Adapts the portable detector to this model, on 200 generated rows.' },
    {
      label: 'Generated rows',
      detail: 'Trains every detector, CHARM too, and needs no data. It takes ten times as long.',
    },
  ];
  const source = await vscode.window.showQuickPick(sources, { title: 'Headlight: Train detector' });
  if (source !== sources[0]) return source && { data: [], quick: source === sources[1] };
  const files = await vscode.window.showOpenDialog({
    title: 'Training data',
    canSelectMany: true,
    filters: { Data: ['jsonl', 'json', 'csv', 'tsv'] },
  });
  return files && { data: files.map(({ fsPath }) => fsPath) };
}

/** `given` lists data files, from another extension. Returns the detector's path. */
export async function trainDetector(services: Services, given?: unknown): Promise<string | undefined> {
  const chosen = Array.isArray(given) ? { data: given.map(String) } : await askData();
  if (!chosen) return undefined;
  const model = await requireModel(services);
  return services.engine.withTrainer(async (trainer) => {
    const request: TrainRequest = { model, ...chosen, generated: 'auto' };
    const { path, evaluation } = await withProgress(async (job) => {
      tell('info', describeEstimate(await trainer.call('estimateTraining', request, job)));
      return trainer.call('trainDetector', request, job);
    });
    const [page, tables] = ['html', 'md'].map((ending) => path.replace(/safetensors$/, ending)) as [string, string];
    for (const file of [page, tables]) await exportResults(evaluation, file);
    const auroc = evaluation.detectors.default?.answerAuroc;
    const quality = auroc
      ? ` Its held-out AUROC is ${auroc.toFixed(2)} on ${plural(evaluation.rows.length, 'answer')}.`
      : '';
    const skipped =
      evaluation.warnings.length > 0 ? ` ${plural(evaluation.warnings.length, 'row')} could not be used.` : '';
    const use = settings.detector()
      ? 'Clear the headlight.detector setting to use it.'
      : 'Analyses of this model now use it.';
    tell('info', `Trained a detector for ${evaluation.model}.${quality}${skipped} ${use}`, {
      'Show results': () => vscode.commands.executeCommand('markdown.showPreview', vscode.Uri.file(tables)),
      ...(!vscode.env.remoteName && { 'Show plots': () => openInBrowser(vscode.Uri.file(page)) }),
    });
    return path;
  });
}
