// The engine's main jobs: analyse a prompt, and draw several answers to one.

import { InputError } from '../protocol/errors';
import { plural } from '../protocol/format';
import {
  DEFAULT_MAX_NEW_TOKENS,
  type Analysis,
  type AnalyzeRequest,
  type GenerationRequest,
  type Params,
  type Sample,
} from '../protocol/messages';
import type { Report, Sampling } from '../protocol/report';
import type { Transcript } from '../protocol/tokens';
import { evidenceOf } from './detectors/detector';
import { chooseDetector } from './detectors/detector-file';
import { DEFAULT, type DetectorSet } from './detectors/detector-set';
import { extractFeatures } from './detectors/features';
import { scoreAnswer } from './detectors/risk';
import { checkEigenvalues } from './diagnostics/spectrum';
import { availableBytes, checkRun, neededBytes } from './limits';
import { range, requireWhole } from './numbers';
import { buildReport, type Context } from './report';
import type { Task } from './task';
import { preparePrompt } from './text/prompt';
import { pieceText, TranscriptBuilder } from './text/transcript';
import { generate, type Writer } from './trace/generate';
import { createSampler } from './trace/sampler';
import { traceBytes, type Trace } from './trace/trace';
import type { Prepared, Workspace } from './workspace';

const ALTERED_TEXT_WARNING =
  "The model's tokenizer normalised or dropped some characters. The text shown is what the model saw.";

const SAMPLES_PER_BATCH = 16;
const LIVE_SHARE = 0.08;

function generationOf(request: GenerationRequest, defaultTemperature: number): { limit: number; sampling: Sampling } {
  const { maxNewTokens = DEFAULT_MAX_NEW_TOKENS, temperature = defaultTemperature, topP = 1, seed = 0 } = request;
  if (!(temperature >= 0 && temperature < Infinity))
    throw new InputError(`The temperature must be 0 or more, not ${temperature}.`);
  if (!(topP > 0 && topP <= 1)) throw new InputError(`Top-p must be above 0 and at most 1, not ${topP}.`);
  return {
    limit: requireWhole('The number of new tokens', maxNewTokens, 0),
    sampling: { temperature, topP, seed: requireWhole('The seed', seed, 0) },
  };
}

export async function analyze(workspace: Workspace, request: AnalyzeRequest, task: Task): Promise<Analysis> {
  const startedAt = performance.now();
  const { limit: asked, sampling } = generationOf(request, 0);
  if (request.response === '') throw new InputError('The response is empty.');
  checkEigenvalues(request.eigenvalues);
  const limit = request.response === undefined ? asked : 0;
  const model = workspace.model(request.model);
  const { tokenizer } = model;
  const prompt = preparePrompt(tokenizer, request, limit === 0);
  const { ids } = prompt;
  checkRun(model, ids.length, limit);
  const transcript = new TranscriptBuilder((id) => tokenizer.bytes(id), prompt, ids);
  task.report({ kind: 'prompt', text: transcript.text });
  const detector = chooseDetector(await model.identity(task), request.detector);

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
        afterStep: request.live ? liveRisk(trace, transcript, detector.set, task) : undefined,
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
      run: { template: prompt.templated, bos: ids[0] === tokenizer.bos, ...outcome, reusedTokens },
      transcript,
      pieceText: (id) => pieceText(tokenizer.bytes(id)),
      warnings: transcript.altered ? [...tokenizer.warnings, ALTERED_TEXT_WARNING] : tokenizer.warnings,
      detector,
      eigenvalues: request.eigenvalues,
      startedAt,
    };
    return {
      report: await buildReport(trace, context, task),
      source: { kind: 'model', model: model.path, ids: [...trace.ids] },
    };
  };
  return workspace.run(model, ids, limit > 0 ? ids.length - 1 : ids.length, limit, task, finish);
}

/** Scores the answer so far, pausing long enough in between that writing keeps most of the time. */
function liveRisk(trace: Trace, transcript: Transcript, set: DetectorSet | undefined, task: Task): () => Promise<void> {
  let due = 0;
  return async () => {
    const started = performance.now();
    const features = started >= due ? await extractFeatures(trace, transcript, task) : undefined;
    if (!features) return;
    const risks = scoreAnswer(evidenceOf(features), set)[DEFAULT]!.token!;
    const tokens = risks.map((risk, token) => ({ ...transcript.tokens[features.first + token]!, risk }));
    task.report({ kind: 'risk', trained: set !== undefined, tokens });
    due = started + (performance.now() - started) / LIVE_SHARE;
  };
}

/** Reads the prompt once, then writes the answers side by side. Sample i is what `analyze` writes with seed + i. */
export async function sample(workspace: Workspace, request: Params<'sample'>, task: Task): Promise<Sample[]> {
  const { limit, sampling } = generationOf(request, 1);
  requireWhole('The number of new tokens', limit, 1);
  const count = requireWhole('The number of samples', request.samples, 1, 10_000);
  const model = workspace.model(request.model);
  const { tokenizer } = model;
  const { ids } = preparePrompt(tokenizer, request);
  const tokens = ids.length + limit;

  return workspace.run(model, ids, ids.length - 1, limit, task, async ({ network, trace }) => {
    const room = Math.floor((availableBytes() - neededBytes(model, tokens)) / traceBytes(trace.shape, tokens));
    if (room < 1) throw new InputError(`There is not enough memory to draw samples of ${plural(tokens, 'token')}.`);
    const batch = Math.min(SAMPLES_PER_BATCH, room);
    const samples = range(count).map(() => ({ ids: [] as number[], logprob: 0 }));
    for (let first = 0; first < count; first += batch) {
      const writers = samples.slice(first, first + batch).map((drawn, index): Writer => ({
        sequence: trace.fork(tokens),
        next: ids.at(-1)!,
        sampler: createSampler({ ...sampling, seed: sampling.seed + first + index }),
        onToken: (id, logprob) => {
          drawn.ids.push(id);
          drawn.logprob += logprob;
        },
      }));
      try {
        await generate(network, writers, limit, tokenizer.stops, task);
      } finally {
        for (const { sequence } of writers) sequence.dispose();
      }
    }
    return samples.map((drawn) => {
      const said = drawn.ids.filter((id) => !tokenizer.stops.has(id));
      return { ...drawn, text: Buffer.concat(said.map((id) => tokenizer.bytes(id))).toString('utf8') };
    });
  });
}
