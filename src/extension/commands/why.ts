// "Why?": opening it on a token, the steps of it that take a file, and the walkthrough's example.

import * as vscode from 'vscode';
import { withSection, type SectionOptions } from '../../client/sections';
import { CancelledError } from '../../protocol/errors';
import type { Report } from '../../protocol/report';
import type { FileRequest } from '../../protocol/view-messages';
import { findByName } from '../../setup/local-models';
import { analysisOf, openedVectors, steeringOptions } from '../causal-calls';
import { suggestedPath, tell, withProgress } from '../notices';
import type { Run } from '../runs';
import type { Services } from '../services';
import { tokenGiven } from './branch';
import { fetchFromHub } from './hub';
import { analyzeWith } from './run';
import { showSection } from './sections';

const VIEWS = { explanation: 'why', pairs: 'patching', steering: 'steering' } as const;
const CIRCUIT = {
  model: 'openai-community/gpt2',
  prompt: 'When Mary and John went to the store, John gave a drink to',
  foil: ' John',
};

export function why(services: Services, runId?: unknown, at?: unknown): void {
  const { run, token } = tokenGiven(services, runId, at);
  analysisOf(run);
  services.panels.show(run, true, 'why', { token });
}

async function add<S extends keyof typeof VIEWS>(
  services: Services,
  run: Run,
  section: S,
  options: SectionOptions[S],
  token?: number,
): Promise<Report> {
  const { report } = await withProgress((job) =>
    withSection(services.engine.client, analysisOf(run), section, options, job),
  );
  return showSection(services, run, { [section]: report[section] }, VIEWS[section], token);
}

async function pick(title: string, filters: Record<string, string[]>): Promise<string> {
  const [uri] = (await vscode.window.showOpenDialog({ title, filters: { ...filters, 'All files': ['*'] } })) ?? [];
  if (!uri) throw new CancelledError();
  return uri.fsPath;
}

export async function whyWithFile(services: Services, runId?: unknown, given?: unknown): Promise<Report> {
  const [run, request] = [services.runs.get(String(runId)), given as FileRequest];
  if (request.action === 'pairs') {
    const path = await pick('Pairs: columns prompt and against, and optionally target and foil', {
      Pairs: ['csv', 'tsv', 'jsonl', 'json'],
    });
    const { direction, budget } = request.settings;
    return add(services, run, 'pairs', { path, direction, budget });
  }
  if (request.action === 'openVector') {
    const file = await pick('Open a control vector', { GGUF: ['gguf'] });
    const report = await add(services, run, 'steering', { file, maxNewTokens: request.settings.maxNewTokens });
    openedVectors.set(run.id, file);
    return report;
  }
  const options = steeringOptions(run, request.settings);
  const defaultUri = suggestedPath('control-vector.gguf');
  const target = await vscode.window.showSaveDialog({ title: 'Save the control vector', defaultUri });
  if (!target) throw new CancelledError();
  const report = await add(services, run, 'steering', { ...options, save: target.fsPath });
  tell('info', `Saved. llama.cpp reads it with --control-vector ${target.fsPath}`);
  return report;
}

/** The indirect-object sentence of "Interpretability in the Wild", explained against the other name. */
export async function findCircuit(services: Services): Promise<Report> {
  const model = (await findByName(CIRCUIT.model)) ?? (await fetchFromHub(services, CIRCUIT.model, true));
  if (!model) throw new CancelledError();
  const run = await analyzeWith(services, { model, prompt: CIRCUIT.prompt, raw: true, maxNewTokens: 1 });
  const token = run.report.tokens.length - 1;
  return add(services, run, 'explanation', { token, foil: CIRCUIT.foil }, token);
}
