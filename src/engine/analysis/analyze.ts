// The engine's main jobs: analyse a prompt, and draw several answers to one.

import { basename, resolve } from 'node:path';
import { InputError } from '../../protocol/errors';
import { SWAP_CAVEAT } from '../../protocol/mechanisms';
import type { Analysis, AnalyzeRequest, Params, Sample } from '../../protocol/messages';
import type { Report } from '../../protocol/report';
import type { Transcript } from '../../protocol/tokens';
import { range, requireWhole } from '../core/numbers';
import type { Task } from '../core/task';
import { withLexicalFeatures } from '../detectors/detector';
import { chooseDetector } from '../detectors/detector-file';
import { DEFAULT, type DetectorSet } from '../detectors/detector-set';
import { extractFeatures } from '../detectors/features';
import { scoreAnswer } from '../detectors/risk';
import { checkEigenvalues } from '../diagnostics/spectrum';
import { Completer, samplingPolicy } from '../inference/completions';
import { generate, type Writer } from '../inference/generate';
import { checkRun } from '../inference/limits';
import { createSampler, generationSettings } from '../inference/sampler';
import type { Prepared, Workspace } from '../inference/workspace';
import { preparePrompt } from '../text/prompt';
import { pieceText, TranscriptBuilder } from '../text/transcript';
import type { Trace } from '../trace/trace';
import { swapped } from '../transformer/attention/swap';
import { buildReport, type Context } from './report';

const ALTERED_TEXT_WARNING =
  "The model's tokenizer normalised or dropped some characters. The text shown is what the model saw.";

const LIVE_SHARE = 0.08;

export async function analyze(workspace: Workspace, request: AnalyzeRequest, task: Task): Promise<Analysis> {
  const startedAt = performance.now();
  const { limit: asked, sampling } = generationSettings(request, 0);
  if (request.response === '') throw new InputError('The response is empty.');
  checkEigenvalues(request.eigenvalues);
  const limit = request.response === undefined ? asked : 0;
  const model = workspace.model(request.model);
  const { tokenizer } = model;
  const prompt = preparePrompt(tokenizer, request, limit === 0);
  const { ids } = prompt;
  const textOf = (id: number): string => pieceText(tokenizer.bytes(id));
  checkRun(model, ids.length, limit);
  const transcript = new TranscriptBuilder((id) => tokenizer.bytes(id), prompt, ids);
  task.report({ kind: 'prompt', text: transcript.text });
  const { swap, adapter } = request;
  const variant = { ...(swap && { swap }), ...(adapter !== undefined && { adapter: resolve(adapter) }) };
  const isSwapped = swapped(model.config, swap).layers.some(
    ({ mechanism }, layer) => JSON.stringify(mechanism) !== JSON.stringify(model.config.layers[layer]!.mechanism),
  );
  // A detector reads the attention that it was trained on, so after a swap it is used only if it is named.
  const detector = chooseDetector(
    await model.identity(task),
    request.detector ?? (isSwapped ? null : request.detector),
  );
  const warnings = [...tokenizer.warnings, ...(isSwapped ? [SWAP_CAVEAT] : [])];

  const finish = async ({ network, trace, reusedTokens }: Prepared): Promise<Analysis> => {
    if (limit > 0) {
      const writer: Writer = {
        sequence: trace,
        next: ids.at(-1)!,
        sampler: createSampler(sampling),
        // The token that ends a turn is the template's, not part of what was said.
        onToken: (id) =>
          task.report({
            kind: 'token',
            text: transcript.append(id, tokenizer.stops.has(id) ? 'template' : 'response'),
          }),
        afterStep: request.live ? liveRisk(trace, transcript, textOf, detector.set, task) : undefined,
      };
      await generate(network, [writer], limit, tokenizer.stops, task);
    }
    transcript.finish();
    const stop = tokenizer.stops.has(trace.ids.at(-1)!) ? 'end' : 'length';
    const outcome: Pick<Report['run'], 'response' | 'stop' | 'sampling'> =
      limit > 0
        ? { response: 'generated', stop, sampling }
        : { response: request.response === undefined ? 'none' : 'given', stop: null, sampling: null };
    const context: Context = {
      model: model.info,
      run: {
        template: prompt.templated,
        bos: ids[0] === tokenizer.bos,
        ...outcome,
        reusedTokens,
        ...variant,
        ...(adapter !== undefined && { adapter: basename(adapter) }),
      },
      transcript,
      pieceText: textOf,
      warnings: transcript.altered ? [...warnings, ALTERED_TEXT_WARNING] : warnings,
      detector,
      eigenvalues: request.eigenvalues,
      startedAt,
    };
    return {
      report: await buildReport(trace, context, task),
      source: { kind: 'model', model: model.path, ids: [...trace.ids], ...variant },
    };
  };
  return workspace.run(model, ids, limit > 0 ? ids.length - 1 : ids.length, limit, task, finish, variant);
}

/** Scores the answer so far, pausing long enough in between that writing keeps most of the time. */
function liveRisk(
  trace: Trace,
  transcript: Transcript,
  textOf: (id: number) => string,
  set: DetectorSet | undefined,
  task: Task,
): () => Promise<void> {
  let due = 0;
  return async () => {
    const started = performance.now();
    const features = started >= due ? await extractFeatures(trace, transcript, textOf, task) : undefined;
    if (!features) return;
    const risks = scoreAnswer(withLexicalFeatures(features), set)[DEFAULT]!.token!;
    const tokens = risks.map((risk, token) => ({ ...transcript.tokens[features.first + token]!, risk }));
    task.report({ kind: 'risk', trained: set !== undefined, tokens });
    due = started + (performance.now() - started) / LIVE_SHARE;
  };
}

/** Reads the prompt once, then writes the answers side by side. Sample i is what `analyze` writes with seed + i. */
export async function sample(workspace: Workspace, request: Params<'sample'>, task: Task): Promise<Sample[]> {
  const { limit, sampling } = generationSettings(request, 1);
  requireWhole('The number of new tokens', limit, 1);
  const count = requireWhole('The number of samples', request.samples, 1, 10_000);
  const speaker = new Completer(workspace, request.model, task);
  const pens = range(count).map((index) => samplingPolicy({ ...sampling, seed: sampling.seed + index }));
  return speaker.complete(speaker.promptIds(request), pens, limit);
}
