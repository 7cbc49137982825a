// The commands that add a section to a run's report. The panel's buttons end up here too.

import { isPortable } from '../../presentation/describe';
import { existsSync } from 'node:fs';
import * as vscode from 'vscode';
import { withSection, type SectionOptions } from '../../client/sections';
import { sectionSeconds } from '../../presentation/estimates';
import { describeGauge } from '../../presentation/sections';
import type { CompareOptions } from '../../protocol/comparison';
import { CancelledError } from '../../protocol/errors';
import { parseLayers, USUAL_SWAPS } from '../../protocol/mechanisms';
import { DEFAULT_MAX_NEW_TOKENS, type Analysis, type AnalyzeRequest } from '../../protocol/messages';
import type { Report, ViewName } from '../../protocol/report';
import type { JudgeRequest } from '../../protocol/uncertainty';
import type { SectionRequest } from '../../protocol/view-messages';
import { findLocalModels } from '../../setup/local-models';
import { tell, withoutIcons, withProgress } from '../notices';
import type { Run } from '../runs';
import type { Services } from '../services';
import { settings } from '../settings';
import { runPrompt } from './analyze';
import { runInFocus } from './export';
import { browse, requireEncoder, requireReranker } from './models';

type Section = SectionRequest['section'];

/** From the panel it names its run. Another extension may give a prompt, and the second model. */
interface Given extends Partial<SectionRequest>, CompareOptions {
  run?: Run;
  prompt?: string;
}

const VIEWS: Record<Section, ViewName> = {
  swaps: 'mechanisms',
  meanings: 'uncertainty',
  different: 'uncertainty',
  gauge: 'uncertainty',
  guard: 'uncertainty',
  fragility: 'grounding',
  evidence: 'grounding',
  comparison: 'compare',
};

async function judgeOf(steered = false): Promise<JudgeRequest> {
  const judge = settings.judge();
  return { judge, encoder: judge === undefined || steered ? await requireEncoder() : undefined };
}

async function askSecondModel(): Promise<CompareOptions> {
  const copies = [8, 4, 2].map((bits) => ({ label: `This model at ${bits} bits`, options: { bits } }));
  const found = (await findLocalModels()).map(({ name, origin, path }) => ({
    label: withoutIcons(name),
    description: origin,
    options: { against: path },
  }));
  const others = [false, true].map((folders) => ({ label: folders ? 'A model folder…' : 'A GGUF file…', folders }));
  const choice = await vscode.window.showQuickPick([...copies, ...found, ...others], {
    title: 'Headlight: Compare with',
  });
  if (choice && 'options' in choice) return choice.options;
  const against = choice && (await browse(choice.folders));
  if (!against) throw new CancelledError();
  return { against };
}

const OPTIONS: { [S in Section]: (given: Given, report: Report) => SectionOptions[S] | Promise<SectionOptions[S]> } = {
  swaps: ({ layers, alpha }) => ({
    names: [
      ...new Set([
        ...USUAL_SWAPS,
        alpha === undefined || alpha === 1.5 || alpha === 2 ? 'entmax15' : `entmax:${alpha}`,
      ]),
    ],
    layers: layers && !/^\s*(all)?\s*$/i.test(layers) ? parseLayers(layers) : undefined,
  }),
  // Sampling again gives other samples.
  meanings: async ({ samples, steered }, { meanings }) => ({
    samples,
    steered,
    seed: meanings ? Date.now() : settings.prompting().seed,
    ...(await judgeOf(steered)),
  }),
  different: async (_, { different }) => ({
    ...(await judgeOf(true)),
    encoder: await requireEncoder(),
    seed: different ? Date.now() : 0,
  }),
  gauge: async () => ({ encoder: await requireEncoder() }),
  async guard({ strictness }, { risk }) {
    const { maxNewTokens, temperature, topP, seed } = settings.prompting();
    const [helper, detector] = [settings.helper(), settings.detector()];
    const judge = helper || !risk.trained || isPortable(risk) ? await judgeOf() : {};
    return {
      maxNewTokens: maxNewTokens || DEFAULT_MAX_NEW_TOKENS,
      temperature,
      topP,
      seed,
      strictness,
      helper,
      detector,
      ...judge,
    };
  },
  fragility: async () => ({ encoder: await requireEncoder() }),
  evidence: async ({ rerank }) => ({
    encoder: await requireEncoder(),
    reranker: rerank ? await requireReranker() : undefined,
  }),
  comparison: ({ against, bits }) => ((against ?? bits) ? { against, bits } : askSecondModel()),
};

/** A given prompt, else the selected text, else the run in sight, else a prompt that the user types. */
async function runFor(services: Services, given: Given, section: Section): Promise<Run | undefined> {
  const editor = vscode.window.activeTextEditor;
  const isNew =
    given.prompt !== undefined ||
    (editor && !editor.selection.isEmpty && !services.annotations.of(editor.document.uri));
  const run = given.run ?? (isNew ? undefined : runInFocus(services));
  if (run?.source && (run.source.kind === 'trace' ? section === 'swaps' : existsSync(run.source.model))) return run;
  const announce = async (request: AnalyzeRequest): Promise<void> =>
    tell('info', describeGauge(await withProgress((job) => services.engine.client.call('gauge', request, job))));
  return runPrompt(services, given.prompt, section === 'gauge' ? announce : undefined);
}

function givenOf(argument: unknown): Given {
  if (typeof argument === 'string') return { prompt: argument };
  return argument instanceof vscode.Uri ? {} : (argument ?? {});
}

export function sectionCommand<S extends Section>(
  section: S,
): (services: Services, argument?: unknown) => Promise<Report | undefined> {
  return async (services, argument) => {
    const { engine, paces } = services;
    const given = givenOf(argument);
    const run = await runFor(services, given, section);
    if (!run) return undefined;
    const options = await OPTIONS[section](given, run.report);
    const { report } = await withProgress((job) => {
      const pace = paces.of(run.source?.kind === 'model' ? run.source.model : '', run.report.model.parameters);
      job.expect(sectionSeconds(run.report, pace, { ...given, section }));
      return withSection(engine.client, run as Analysis, section, options, job);
    });
    return showSection(services, run, { [section]: report[section] }, VIEWS[section]);
  };
}

/** Takes the section alone, since another may have been added to the run in the meantime. */
export async function showSection(
  { panels, runs }: Services,
  run: Run,
  section: Partial<Report>,
  view: ViewName,
  token?: number,
): Promise<Report> {
  run.report = { ...run.report, ...section };
  panels.show(run, true, view, token === undefined ? undefined : { token });
  await runs.update(run);
  return run.report;
}

export function addSection(services: Services, argument: unknown): Promise<Report | undefined> {
  return sectionCommand((argument as SectionRequest).section)(services, argument);
}

/** The selected head needs no further run, so this only opens its view. */
export async function compareAttention(services: Services, argument?: unknown): Promise<Report | undefined> {
  const run = await runFor(services, givenOf(argument), 'swaps');
  if (run) services.panels.show(run, true, 'mechanisms');
  return run?.report;
}
