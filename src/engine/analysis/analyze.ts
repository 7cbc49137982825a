// The engine's main jobs: analyse a prompt, and draw several answers to one.

import { basename, resolve } from 'node:path';
import { EDIT_CAVEAT } from '../../protocol/edits';
import { InputError } from '../../protocol/errors';
import { SWAP_CAVEAT } from '../../protocol/mechanisms';
import {
  variantOf,
  type Analysis,
  type AnalyzeRequest,
  type ModelSource,
  type Params,
  type Sample,
  type Variant,
} from '../../protocol/messages';
import { LLAMA_CAVEAT, type Report } from '../../protocol/report';
import { answerRange, type Transcript } from '../../protocol/tokens';
import { range, requireWhole } from '../core/numbers';
import type { Task } from '../core/task';
import { withLexicalFeatures } from '../detectors/detector';
import { chooseDetector, type Scorer } from '../detectors/detector-file';
import { DEFAULT } from '../detectors/detector-set';
import { extractFeatures } from '../detectors/features';
import { scoreAnswer } from '../detectors/risk';
import { checkEigenvalues } from '../diagnostics/spectrum';
import { backendOf, swapsAttention } from '../inference/choose-model';
import { Completer, samplingPolicy } from '../inference/completions';
import { parseEdits } from '../inference/edits';
import { generate } from '../inference/generate';
import { checkRun } from '../inference/limits';
import { createSampler, generationSettings } from '../inference/sampler';
import type { Workspace } from '../inference/workspace';
import { preparePrompt } from '../text/prompt';
import { pieceText, TranscriptBuilder } from '../text/transcript';
import type { Trace } from '../trace/trace';
import { prepareBranch } from './branch';
import { buildReport, type Context } from './report';

const ALTERED_TEXT_WARNING =
  "The model's tokenizer normalised or dropped some characters. The text shown is what the model saw.";

const NO_ANSWER_WARNING =
  'The model was still reasoning when it stopped, so there is no answer to score. Allow it more new tokens.';

type Outcome = Pick<Report['run'], 'response' | 'stop' | 'sampling' | 'chosen'>;

/** The share of generation's time that scoring the answer so far may take. */
const LIVE_SHARE = 0.08;

export async function analyze(workspace: Workspace, request: AnalyzeRequest, task: Task): Promise<Analysis> {
  const startedAt = performance.now();
  const { limit: asked, sampling } = generationSettings(request, 0);
  checkEigenvalues(request.eigenvalues);
  const variant = checkedVariant(request);
  const model = workspace.open(request.model, variant);
  const backend = backendOf(model);

  // Tokenise.
  const { tokenizer } = model;
  const textOf = (id: number): string => pieceText(tokenizer.bytes(id));
  const branch = request.branch && prepareBranch(tokenizer, request.branch);
  const prompt = branch?.prompt ?? preparePrompt(tokenizer, request, asked === 0);
  const opening = branch?.opening ?? [];
  const ids = [...prompt.ids, ...opening];
  if (prompt.hasResponse && prompt.responseStart === prompt.text.length) throw new InputError('The response is empty.');
  const hasEnded = prompt.hasResponse || opening.some((id) => tokenizer.stops.has(id));
  const newTokens = hasEnded ? 0 : asked;
  checkRun(model, ids.length, newTokens);
  const transcript = new TranscriptBuilder((id) => tokenizer.bytes(id), prompt, prompt.ids);
  const onToken = (id: number): boolean => {
    const isStop = tokenizer.stops.has(id);
    // The token that ends a turn is the template's, not part of the answer.
    const text = transcript.append(id, isStop ? 'template' : 'response');
    if (prompt.templated) transcript.setReasoningApart();
    task.report({ kind: 'token', text, role: transcript.tokens.at(-1)!.role });
    return !isStop;
  };
  const { text, tokens, turns } = transcript;
  task.report({ kind: 'prompt', text, tokens: [...tokens], turns });
  opening.forEach(onToken);
  // A detector reads the attention that it was trained on, so after a swap it is used only if it is named.
  const isSwapped = swapsAttention(model, variant);
  const detector = chooseDetector(
    await model.identity(task),
    request.detector ?? (isSwapped ? null : request.detector),
  );

  // Prefill.
  const { network, sequence, trace, reusedTokens } = await workspace.prefill(model, ids, task, {
    variant,
    newTokens,
  });

  // Generate.
  let outcome: Outcome = { response: prompt.hasResponse ? 'given' : 'none', stop: null, sampling: null };
  if (newTokens > 0) {
    const continuations = [{ sampler: createSampler(sampling), onToken }];
    const afterStep = request.live ? liveRisk(trace, transcript, textOf, detector.scorer, task) : undefined;
    await generate(network, [{ sequence, continuations }], newTokens, task, { afterStep });
  }
  if (newTokens > 0 || branch) {
    const stop = tokenizer.stops.has(trace.ids.at(-1)!) ? 'end' : 'length';
    outcome = { response: 'generated', stop, sampling, ...(branch && { chosen: branch.chosen }) };
  }
  transcript.finish();
  if (prompt.templated && prompt.hasResponse) transcript.setReasoningApart();

  // Report.
  const source: ModelSource = {
    kind: 'model',
    model: model.path,
    ids: [...trace.ids],
    conversation: prompt.conversation,
    ...(backend === 'llama' && { backend }),
    ...variant,
  };
  const context: Context = {
    backend,
    model: model.info,
    run: {
      template: prompt.templated,
      bos: prompt.ids[0] === tokenizer.bos,
      ...outcome,
      reusedTokens,
      ...variant,
      ...(variant.adapter !== undefined && { adapter: basename(variant.adapter) }),
    },
    transcript,
    pieceText: textOf,
    warnings: [
      ...tokenizer.warnings,
      ...prompt.warnings,
      ...(backend === 'llama' ? [LLAMA_CAVEAT] : []),
      ...(isSwapped ? [SWAP_CAVEAT] : []),
      ...(variant.edits ? [EDIT_CAVEAT] : []),
      ...(transcript.reasoning && !answerRange(transcript) ? [NO_ANSWER_WARNING] : []),
      ...(transcript.altered ? [ALTERED_TEXT_WARNING] : []),
    ],
    detector,
    eigenvalues: request.eigenvalues,
    startedAt,
  };
  return { report: await buildReport(trace, context, task), source };
}

/** The variant as it is stored with the run. */
function checkedVariant({ swap, adapter, edits }: Variant): Variant {
  return variantOf({
    swap,
    adapter: adapter === undefined ? adapter : resolve(adapter),
    edits: parseEdits(edits ?? []),
  });
}

/** Scores the answer so far, pausing long enough in between that generation keeps most of the time. */
function liveRisk(
  trace: Trace,
  transcript: Transcript,
  textOf: (id: number) => string,
  scorer: Scorer,
  task: Task,
): () => Promise<void> {
  let due = 0;
  return async () => {
    const started = performance.now();
    const features = started >= due ? await extractFeatures(trace, transcript, textOf, task) : undefined;
    if (!features) return;
    const risks = scoreAnswer(withLexicalFeatures(features), scorer)[DEFAULT]!.token!;
    const tokens = risks.map((risk, token) => ({ ...transcript.tokens[features.first + token]!, risk }));
    task.report({ kind: 'risk', trained: scorer !== undefined, tokens });
    due = started + (performance.now() - started) / LIVE_SHARE;
  };
}

/** Prefills the prompt once, then generates the answers in a batch. Sample i is what `analyze` generates with seed + i. */
export async function sample(workspace: Workspace, request: Params<'sample'>, task: Task): Promise<Sample[]> {
  const { limit, sampling } = generationSettings(request, 1);
  requireWhole('The number of new tokens', limit, 1);
  const count = requireWhole('The number of samples', request.samples, 1, 10_000);
  const completer = new Completer(workspace, request.model, task);
  const policies = range(count).map((index) => samplingPolicy({ ...sampling, seed: sampling.seed + index }));
  return completer.complete(completer.promptIds(request), policies, limit);
}
