// "Select model", installing a backend, and making sure that there is a model at all.

import { existsSync } from 'node:fs';
import * as vscode from 'vscode';
import { nativeEngine } from '../../platform/paths';
import { CancelledError, InputError, messageOf } from '../../protocol/errors';
import { formatBytes, formatParameters } from '../../protocol/format';
import type { ModelDescription } from '../../protocol/messages';
import { CATALOGUE, DEFAULT_GOOD_FOR, defaultOrStandIn } from '../../setup/catalogue';
import { installLlama as fetchLlama } from '../../setup/llama';
import { findByName, findLocalModels } from '../../setup/local-models';
import { installNativeEngine as install, NATIVE_SIZE, nativeObstacle } from '../../setup/native-engine';
import {
  cachedModelPath,
  DEFAULT_MODEL,
  downloadBytes,
  ENCODER,
  fetchModel,
  isModelCached,
  RERANKER,
  type PinnedModel,
} from '../../setup/pinned-models';
import { tell, withoutIcons, withProgress } from '../notices';
import type { Services } from '../services';
import { settings } from '../settings';
import { fetchFromHub, offerOf } from './hub';

interface Choice extends vscode.QuickPickItem {
  /** A model on disk. */
  path?: string;
  /** Otherwise, how to get one. */
  obtain?(): Promise<string | undefined>;
}

const offerOfPinned = (model: PinnedModel): vscode.MessageOptions => offerOf(model.label, downloadBytes(model));

/** It is downloaded only after the user agrees. */
async function requirePinned(model: PinnedModel, name: string): Promise<string> {
  if (isModelCached(model)) return cachedModelPath(model);
  if (!(await vscode.window.showInformationMessage(`Download ${name}?`, offerOfPinned(model), 'Download')))
    throw new CancelledError();
  return withProgress((job) => fetchModel(job, model));
}

export async function requireEncoder(): Promise<string> {
  return settings.encoder() ?? requirePinned(ENCODER, 'the sentence encoder');
}

export function requireReranker(): Promise<string> {
  return requirePinned(RERANKER, 'the reranker');
}

/** The selected model. */
export async function requireModel(services: Services): Promise<string> {
  return settings.model() ?? requireDefaultModel(() => selectModel(services));
}

/** It is downloaded only after the user agrees. They may ask for `another` instead. */
export async function requireDefaultModel(another: () => Promise<string | undefined>): Promise<string> {
  if (isModelCached()) return cachedModelPath();
  const answer = await vscode.window.showInformationMessage(
    'Download the default model?',
    offerOfPinned(DEFAULT_MODEL),
    'Download',
    'Select another model',
  );
  const path =
    answer === 'Download'
      ? await withProgress((job) => defaultOrStandIn(job, (warning) => tell('warning', warning)))
      : answer && (await another());
  if (!path) throw new CancelledError();
  return path;
}

function summary({ family, parameters, storage, weightBytes, neededBytes, fits, backend }: ModelDescription): string {
  const fit = fits ? '$(check) fits in memory' : `$(warning) needs ${formatBytes(neededBytes)}, more than is free`;
  return `${family} · ${formatParameters(parameters)} · ${storage} · ${formatBytes(weightBytes)}${backend === 'llama' ? ' · on llama.cpp' : ''} · ${fit}`;
}

export async function browse(folders: boolean): Promise<string | undefined> {
  const options = folders
    ? { canSelectFolders: true, canSelectFiles: false }
    : { filters: { GGUF: ['gguf'], 'All files': ['*'] } };
  return (
    await vscode.window.showOpenDialog({ title: folders ? 'Open a model folder' : 'Open a GGUF file', ...options })
  )?.[0]?.fsPath;
}

async function choose(services: Services): Promise<Choice | undefined> {
  const [standard, selected] = [cachedModelPath(), settings.model()];
  const found = (await findLocalModels()).filter(({ path }) => path !== standard && path !== cachedModelPath(ENCODER));
  const models: Choice[] = [
    isModelCached()
      ? { label: DEFAULT_MODEL.label, description: 'Default', path: standard }
      : {
          label: DEFAULT_MODEL.label,
          description: 'Default',
          detail: `$(cloud-download) Download ${formatBytes(downloadBytes(DEFAULT_MODEL))} · ${DEFAULT_GOOD_FOR}`,
          obtain: () => withProgress((job) => fetchModel(job)),
        },
    ...(selected && found.every(({ path }) => path !== selected)
      ? [{ label: withoutIcons(selected), path: selected }]
      : []),
    ...found.map(({ name, origin, path }) => ({ label: withoutIcons(name), description: origin, path })),
  ];
  const atHand = await Promise.all(CATALOGUE.map(({ id }) => findByName(id)));
  const offered = CATALOGUE.filter((_, at) => !atHand[at]).map(({ label, id, bytes, goodFor }): Choice => ({
    label,
    description: id,
    detail: `$(cloud-download) Download about ${formatBytes(bytes)} · ${goodFor}`,
    obtain: () => fetchFromHub(services, id),
  }));
  const others: Choice[] = [
    { label: 'To download', kind: vscode.QuickPickItemKind.Separator },
    ...offered,
    { label: '', kind: vscode.QuickPickItemKind.Separator },
    { label: '$(file-binary) Open a GGUF file…', obtain: () => browse(false) },
    { label: '$(folder) Open a Hugging Face folder…', obtain: () => browse(true) },
    {
      label: '$(cloud-download) Fetch from the Hugging Face hub…',
      obtain: () => fetchFromHub(services),
    },
  ];
  const picker = Object.assign(vscode.window.createQuickPick<Choice>(), {
    title: 'Headlight: Select model',
    matchOnDescription: true,
    busy: true,
    keepScrollPosition: true,
    items: [...models, ...others],
  });
  const closed = new AbortController();
  const describeAll = async (): Promise<void> => {
    for (const model of models) {
      if (model.path === (selected ?? standard))
        model.description = [model.description, 'selected'].filter(Boolean).join(', ');
      if (model.path === undefined) continue;
      const described = services.engine.client.call(
        'describe',
        { model: model.path },
        { signal: closed.signal, patient: true },
      );
      model.detail = await described.then(
        summary,
        (error: unknown) => `$(circle-slash) ${withoutIcons(messageOf(error).replaceAll(` (${model.path})`, ''))}`,
      );
      if (closed.signal.aborted) return;
      // While the user types, the active item that we know of may be one that the filter has since hidden.
      const { activeItems, value } = picker;
      Object.assign(picker, { items: [...models, ...others] }, value === '' && { activeItems });
    }
    picker.busy = false;
  };
  return new Promise<Choice | undefined>((resolve) => {
    picker.onDidAccept(() => picker.selectedItems[0] && resolve(picker.selectedItems[0]));
    picker.onDidHide(() => resolve(undefined));
    picker.show();
    void describeAll();
  }).finally(() => {
    closed.abort();
    picker.dispose();
  });
}

export async function pickModel(services: Services): Promise<string | undefined> {
  const choice = await choose(services);
  return choice?.path ?? choice?.obtain?.();
}

/** `given` is a path from another extension. A model that cannot run leaves the selection as it was. */
export async function selectModel(services: Services, given?: unknown): Promise<string | undefined> {
  const path = typeof given === 'string' ? given : await pickModel(services);
  if (path === undefined) return undefined;
  const { name, fits, neededBytes } = await withProgress((job) =>
    services.engine.client.call('describe', { model: path }, job),
  );
  await settings.set('model', path === cachedModelPath() ? undefined : path);
  if (!fits)
    tell('warning', `${name} needs about ${formatBytes(neededBytes)} of memory, which is more than is free now.`);
  return path;
}

export async function installLlama({ engine }: Services): Promise<void> {
  await withProgress((job) => fetchLlama(job));
  engine.restart();
  tell('info', 'llama.cpp is installed. Select the model, or run the prompt, again.');
}

export async function installNativeEngine({ engine }: Services): Promise<void> {
  const obstacle = nativeObstacle();
  if (obstacle) throw new InputError(`${obstacle} Everything works on the wasm backend.`);
  if (!existsSync(nativeEngine().binding)) {
    const detail = `It reads long prompts faster. It is ${NATIVE_SIZE}, takes a few minutes to fetch and build, and needs pip, npm and a C++ compiler.`;
    if (!(await vscode.window.showInformationMessage('Install the native engine?', { modal: true, detail }, 'Install')))
      return;
    await withProgress(install);
    engine.restart();
  }
  const { backend } = await withProgress((job) => engine.client.call('status', null, job));
  if (backend === 'native') tell('info', 'The native engine is installed and running.');
  else if (settings.backend() === 'wasm')
    tell('info', 'The native engine is installed, but the settings ask for wasm.', {
      'Use it': () => settings.set('backend', 'auto'),
    });
}
