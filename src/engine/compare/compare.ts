// Two models on one text: what each predicts, where their layers correspond, and their sinks and outliers.

import type { Comparison } from '../../protocol/comparison';
import { InputError } from '../../protocol/errors';
import { conversationAfter, type Params, type Run } from '../../protocol/messages';
import { answerRange, type Transcript } from '../../protocol/tokens';
import { checkMemory } from '../core/memory';
import { mean, range, rounded, sum } from '../core/numbers';
import type { Task } from '../core/task';
import { measureActivations } from '../diagnostics/activations';
import { measureSinks } from '../diagnostics/sinks';
import type { AnyModel, AnyNetwork } from '../inference/choose-model';
import { collect, type ReadHook } from '../inference/hooks';
import { checkRun, sequenceBytes } from '../inference/limits';
import { llamaLogitSource, logitSource, type LogitSource } from '../inference/logits';
import { withTrace } from '../inference/prefill';
import { modelSource } from '../inference/runs';
import type { Workspace } from '../inference/workspace';
import { LlamaNetwork } from '../llama/network';
import { checkBits, quantised } from '../model/quantise';
import { preparePrompt } from '../text/prompt';
import { pieceText, TranscriptBuilder } from '../text/transcript';
import { logprobsOf, type Trace } from '../trace/trace';
import type { Network } from '../transformer/network';
import { alignSpans, type AlignedSpan } from './alignment';
import { divergences } from './divergence';
import { layerMap } from './layer-map';

const MAX_LAYER_MAP_SPANS = 256;
const MIN_LAYER_MAP_SPANS = 4;

interface Side {
  summary: Omit<Comparison['models'][0], 'name'>;
  /** [token] 0 for the first. */
  logprobs: number[];
  logits: LogitSource;
  /** [layer][span][dModel] The residual stream, mean-pooled over each span's tokens. */
  states: Float32Array[][];
}

/** Whether the same ids decode to the same bytes, as far as both vocabularies go. They may be padded to different sizes. */
function shareTokenizer(a: AnyModel, b: AnyModel): boolean {
  const [smaller, larger] = [a, b].map(({ vocabSize }) => vocabSize).sort((x, y) => x - y) as [number, number];
  const ids = range(256).map((step) => Math.floor((0.95 * smaller * step) / 256));
  return smaller > 0.95 * larger && ids.every((id) => Buffer.from(a.tokenizer.bytes(id)).equals(b.tokenizer.bytes(id)));
}

/** The run's conversation in another model's template and tokens. */
function retokenised({ tokenizer }: AnyModel, run: Run): { ids: number[]; transcript: Transcript } {
  const [raw, unanswered] = [!run.report.run.template, answerRange(run.report) === undefined];
  const separator = raw || unanswered ? '' : '\n';
  const rendered = preparePrompt(tokenizer, { messages: conversationAfter(run), raw, unanswered, separator });
  const other = new TranscriptBuilder((id) => tokenizer.bytes(id), rendered, rendered.ids);
  other.finish();
  return { ids: rendered.ids, transcript: other };
}

function runSide(network: AnyNetwork, ids: readonly number[], spans: readonly number[][], task: Task): Promise<Side> {
  const isLlama = network instanceof LlamaNetwork;
  const { dModel, layers } = isLlama ? network.shape : network.config;
  const finalStates = new Float32Array(isLlama ? 0 : ids.length * dModel);
  const logits = isLlama ? llamaLogitSource(network, ids, task) : logitSource([network, finalStates]);
  const states = layers.map(() => spans.map(() => new Float32Array(dModel)));
  const pool: ReadHook = {
    point: 'resid_post',
    read: (rows, { layer, first }) =>
      spans.forEach((tokens, span) => {
        const state = states[layer]![span]!;
        for (const start of tokens.map((token) => (token - first) * dModel).filter((at) => at >= 0 && at < rows.length))
          for (let i = 0; i < dModel; i++) state[i]! += rows[start + i]! / tokens.length;
      }),
  };
  const describe = (trace: Trace): Side => {
    const [sinks, activations] = [measureSinks(trace), measureActivations(trace)];
    const summary = {
      sinkRate: rounded(sinks.rate),
      kurtosis: activations.kurtosis,
      sinks: sinks.score.map((layer) => (layer.length > 0 ? rounded(mean(layer), 4) : null)),
      peaks: activations.layers.map(({ largest }) => Math.abs(largest.value)),
    };
    return { summary, states, logprobs: [0, ...logprobsOf(trace)], logits };
  };
  return withTrace(
    network,
    ids,
    task,
    describe,
    isLlama ? [pool] : [pool, collect({ point: 'final_norm' }, finalStates)],
  );
}

export async function compareRuns(workspace: Workspace, request: Params<'compare'>, task: Task): Promise<Comparison> {
  const { against, bits, report: transcript } = request;
  const source = modelSource(request.source);
  const { ids } = source;
  if (against === undefined && bits === undefined)
    throw new InputError('Name a model to compare against, or a number of bits.');
  if (bits !== undefined) checkBits(bits);
  // Only our own decoder has weights that we can round.
  const first = against === undefined ? workspace.model(source.model) : workspace.modelOf(source);
  const second =
    against === undefined
      ? first
      : bits === undefined
        ? workspace.second().open(against)
        : workspace.second().model(against);
  const isShared = shareTokenizer(first, second);
  const other = isShared ? { ids, transcript } : retokenised(second, request);
  checkRun(first, ids.length, 0);
  checkRun(second, other.ids.length, 0);
  const weightBytes =
    first.weightBytes + (second === first ? 0 : second.weightBytes) + (bits ? 1.1 * second.info.parameters : 0);
  checkMemory('This comparison', weightBytes, sum([first, second].map((model) => sequenceBytes(model, ids.length))));
  const spans = alignSpans(transcript, other.transcript);
  if (spans.length === 0)
    throw new InputError('The text is too short to compare: no token after the first is scored by both models.');
  const count = Math.min(MAX_LAYER_MAP_SPANS, spans.length);
  const sampled = range(count).map((index) => spans[Math.floor((index * spans.length) / count)]!);

  // A quantised copy of the run's own model keeps its swap, adapter and edits, so that only the rounding differs.
  const loaded = await second.variant(against === undefined ? source : {}, task);
  const copy = bits === undefined ? undefined : await quantised(loaded as Network, bits, task);
  try {
    const a = await runSide(
      await first.variant(source, task),
      ids,
      sampled.map(({ tokens }) => tokens[0]),
      task,
    );
    const b = await runSide(
      copy ?? loaded,
      other.ids,
      sampled.map(({ tokens }) => tokens[1]),
      task,
    );
    const rows = isShared ? await divergences(a.logits, b.logits, ids.length - 1, task) : [];
    const tokens = (isShared ? spans : [])
      .flatMap((span) => span.tokens[0])
      .map((token) => {
        const { kl, regret, favourites } = rows[token - 1]!;
        const [agrees, favourite] = [favourites[0] === favourites[1], pieceText(second.tokenizer.bytes(favourites[1]))];
        return {
          token,
          kl: rounded(kl, 5),
          regret: rounded(regret, 5),
          agrees,
          favourite,
          logprob: rounded(b.logprobs[token]!),
        };
      });
    const meanOf = (value: (token: (typeof tokens)[number]) => number): number | null =>
      isShared ? rounded(mean(tokens.map(value))) : null;
    const bytesOf = ({ start, end }: AlignedSpan): number => Buffer.byteLength(transcript.text.slice(start, end));
    const bitsOf = ({ tokens: indices }: AlignedSpan, side: 0 | 1): number =>
      -sum(indices[side].map((token) => [a, b][side]!.logprobs[token]!)) / Math.LN2;
    const perByte = (side: 0 | 1): number =>
      rounded(sum(spans.map((span) => bitsOf(span, side))) / sum(spans.map(bytesOf)));
    return {
      models: [
        { name: first.info.name, ...a.summary },
        { name: second.info.name + (bits ? ` at ${bits} bits` : ''), ...b.summary },
      ],
      bitsPerByte: [perByte(0), perByte(1)],
      meanKl: meanOf(({ kl }) => kl),
      agreement: meanOf(({ agrees }) => Number(agrees)),
      meanRegret: meanOf(({ regret }) => regret),
      tokens,
      spans: spans.map((span) => ({
        start: span.start,
        end: span.end,
        gap: rounded((bitsOf(span, 1) - bitsOf(span, 0)) / bytesOf(span), 4),
      })),
      layers: count < MIN_LAYER_MAP_SPANS ? null : await layerMap(a.states, b.states, task),
    };
  } finally {
    copy?.dispose();
  }
}
