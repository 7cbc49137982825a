// "Train attention models", and the seven that ship.

import { basename, join } from 'node:path';
import * as vscode from 'vscode';
import { exportResults } from '../../client/exports/results';
import { readLabFile } from '../../client/report-file';
import { dataPath, packagePath } from '../../platform/paths';
import type { Lab, LabRequest } from '../../protocol/lab';
import { mechanismLabel, SEVEN } from '../../protocol/mechanisms';
import { LabView } from '../lab-view';
import { tell, withProgress } from '../notices';
import type { Services } from '../services';
import { analyzeWith } from './run';

const TITLE = 'Headlight: Train attention models';
const EFFORTS = [
  {
    label: 'A quick look',
    detail: '300 steps at one learning rate, with one seed: under a minute a mechanism',
    steps: 300,
    seeds: 1,
    rates: [0.01],
  },
  { label: 'A full study', detail: 'A search for each learning rate, and three seeds: about ten minutes a mechanism' },
];

function openView(services: Services, folder: string): LabView {
  const analyse = (model: string, prompt: string): Promise<unknown> =>
    analyzeWith(services, { model, prompt, maxNewTokens: 1 });
  return new LabView(folder, { extensionUri: services.context.extensionUri, engine: services.engine }, analyse);
}

export function showAttentionModels(services: Services): Promise<Lab> {
  const folder = packagePath('media', 'lab');
  const lab = readLabFile(join(folder, 'lab.json'));
  openView(services, folder).showResults(lab);
  return Promise.resolve(lab);
}

async function askRequest(): Promise<LabRequest | 'shipped' | undefined> {
  const sources = [
    { label: 'See the seven that ship', detail: 'Trained already, on the recall task' },
    { label: 'Train on the recall task', detail: 'A generated language in which softmax forms sinks' },
    { label: 'Train on my own text…', detail: 'A text file; a million characters work well' },
  ];
  const source = await vscode.window.showQuickPick(sources, { title: TITLE });
  if (!source || source === sources[0]) return source && 'shipped';
  const text =
    source === sources[2]
      ? (await vscode.window.showOpenDialog({ title: 'Text to train on' }))?.[0]?.fsPath
      : undefined;
  if (source === sources[2] && !text) return undefined;
  const kinds = [...SEVEN, 'hybrid', 'entmax15', 'sparsemax'].map((name) => ({
    name,
    label: mechanismLabel(name),
    picked: SEVEN.includes(name),
  }));
  const chosen = await vscode.window.showQuickPick(kinds, { title: TITLE, canPickMany: true });
  const placeHolder = 'Times are for the native engine; wasm is up to eight times slower';
  const effort = chosen?.length ? await vscode.window.showQuickPick(EFFORTS, { title: TITLE, placeHolder }) : undefined;
  if (!effort) return undefined;
  const { steps, seeds, rates } = effort;
  const folder = dataPath('labs', `${text ? basename(text) : 'recall'}${steps ? '-quick' : ''}`);
  return { folder, text, steps, seeds, rates, attention: chosen!.map(({ name }) => name) };
}

/** `given` is a request from another extension. */
export async function trainAttentionModels(services: Services, given?: unknown): Promise<Lab | undefined> {
  const request =
    typeof (given as Partial<LabRequest> | undefined)?.folder === 'string' ? (given as LabRequest) : await askRequest();
  if (request === 'shipped' || !request) return request && showAttentionModels(services);
  const view = openView(services, request.folder);
  return services.engine.withTrainer(async (trainer) => {
    const lab = await withProgress(({ signal, onProgress }) =>
      trainer.call('lab', request, {
        signal,
        onProgress: (progress) => (progress.kind === 'curve' ? view.showCurve(progress) : onProgress(progress)),
      }),
    );
    view.showResults(lab);
    await exportResults(lab, join(request.folder, 'lab.html'));
    tell('info', `The models and this page are in ${request.folder}.`);
    return lab;
  });
}
