// Everything that detectors read of an answer. Arrays over [head] have every head of every attention layer, at the
// flat index layer * heads + head. A layer with fewer heads than the most is padded with zeros.
//
// Token t of the answer is predicted by *row* t, the attention row of the token before it; its own row is row t + 1.
// So an answer of n tokens has n + 1 rows, the first of which belongs to the prompt's last token.

import { answerRange, type Transcript } from '../../protocol/tokens';
import { largestIndices, range } from '../core/numbers';
import type { Task } from '../core/task';
import { readPattern } from '../trace/attention-patterns';
import { laplacianEigenvalues } from '../trace/laplacian';
import type { Trace } from '../trace/trace';

/** CHARM's threshold: weights under it make no edge. */
export const EDGE_THRESHOLD = 0.05;
export const FEATURE_EIGENVALUES = 10;
/** Shares in 0..1 are stored as 16-bit integers, which halves the cache. Scoring uses the same, so the two cannot differ. */
export const UNIT = 65_535;
/** States are scaled to unit RMS, which tames massive activations, and stored in steps of 1/512 around 32,768. */
export const STATE_STEP = 1 / 512;
export const STATE_ZERO = 32_768;

export interface FeatureArrays {
  /** [token] Of the answer's tokens. */
  ids: Int32Array;
  logprobs: Float32Array;
  entropies: Float32Array;
  /** [node][head] Each token's weight on itself. Nodes are all tokens up to the end of the answer. */
  self: Uint16Array;
  /** [node][width] */
  states: Uint16Array;
  /** [row][head] The Lookback ratio; the weight on the token before; the entropy over its largest possible value. */
  lookback: Uint16Array;
  previous: Uint16Array;
  normalisedEntropy: Uint16Array;
  /** The attention graph. Row r has edges `edgeStarts[r]` to `edgeStarts[r + 1]`; an edge's entries work alike. */
  edgeStarts: Int32Array;
  sources: Int32Array;
  entryStarts: Int32Array;
  entryHeads: Uint16Array;
  entryWeights: Uint16Array;
  /** [head][rank] LapEigvals, and the token of each. Empty if there are fewer tokens than ranks. */
  eigenvalues: Float32Array;
  eigenvalueTokens: Int32Array;
}

export interface Features extends FeatureArrays {
  layers: number;
  heads: number;
  width: number;
  /** The answer is tokens `first` to `first + count` of the transcript. */
  first: number;
  count: number;
  transcript: Transcript;
  /** [token] The likeliest tokens in the place of each of the answer's, best first. */
  alternatives: { text: string; logprob: number }[][];
  /** [token] Of every token before the answer; 0 for the first. */
  promptLogprobs: Float32Array;
}

/** A signed weight counts by its magnitude, and one above 1 as 1. */
function quantised(share: number): number {
  return Math.round(UNIT * Math.min(1, Math.abs(share)));
}

export async function extractFeatures(
  trace: Trace,
  transcript: Transcript,
  pieceText: (id: number) => string,
  task: Task,
): Promise<Features | undefined> {
  const answer = answerRange(transcript, trace.length);
  if (!answer) return undefined;
  const { first, count } = answer;
  const layers = trace.attentionLayers;
  const heads = Math.max(1, ...layers.map(({ shape }) => shape.heads));
  const [nodes, rows, flatHeads] = [first + count, count + 1, layers.length * heads];
  // Lookback's "new" keys start with the cue that ends the prompt: the template's closing part, or its last token.
  const contextEnd = Math.min(first - 1, transcript.tokens.findLastIndex(({ role }) => role === 'prompt') + 1);
  const self = new Uint16Array(nodes * flatHeads);
  const [lookback, previous, normalisedEntropy] = range(3).map(() => new Uint16Array(rows * flatHeads)) as [
    Uint16Array,
    Uint16Array,
    Uint16Array,
  ];
  const ranks = nodes < FEATURE_EIGENVALUES ? 0 : FEATURE_EIGENVALUES;
  const [eigenvalues, eigenvalueTokens] = [new Float32Array(flatHeads * ranks), new Int32Array(flatHeads * ranks)];
  const entries = range(rows).map((): number[] => []);

  for (const [index, layer] of layers.entries()) {
    await task.yieldOrCancel();
    const magnitudes = range(layer.shape.heads).map((head) => layer.rowStatistic('magnitude', head, nodes));
    readPattern(layer, first - 1, nodes, 'all', (head, position, weights) => {
      const [row, flatHead] = [position - first + 1, index * heads + head];
      const own = entries[row]!;
      let onContext = 0;
      for (let key = 0; key < position; key++) {
        const weight = Math.abs(weights[key]!);
        if (key < contextEnd) onContext += weight;
        if (weight >= EDGE_THRESHOLD) own.push(key, flatHead, quantised(weight));
      }
      const [context, generated] = [
        onContext / Math.max(1, contextEnd),
        Math.max(0, magnitudes[head]![position]! - onContext) / (position + 1 - contextEnd),
      ];
      lookback[row * flatHeads + flatHead] = quantised(context / (context + generated || 1));
    });
    // LapEigvals leaves out the marker that ends the turn, so its row comes out of the column sums again.
    const sums = range(layer.shape.heads).map((head) => layer.columnSums(head, nodes).slice());
    readPattern(layer, nodes, trace.length, 'all', (head, _, weights) => {
      for (let key = 0; key < nodes; key++) sums[head]![key]! -= weights[key]!;
    });
    for (let head = 0; head < layer.shape.heads; head++) {
      const flatHead = index * heads + head;
      const [own, before, entropy] = (['self', 'previous', 'entropy'] as const).map((name) =>
        layer.rowStatistic(name, head, nodes),
      );
      const spectrum = laplacianEigenvalues(sums[head]!, own!);
      for (let node = 0; node < nodes; node++) self[node * flatHeads + flatHead] = quantised(own![node]!);
      for (let row = 0, position = first - 1; row < rows; row++, position++) {
        previous[row * flatHeads + flatHead] = quantised(before![position]!);
        normalisedEntropy[row * flatHeads + flatHead] = quantised(
          Math.max(0, entropy![position]!) / Math.log(position + 2),
        );
      }
      if (ranks === 0) continue;
      const top = largestIndices(spectrum, ranks);
      eigenvalueTokens.set(top, flatHead * ranks);
      eigenvalues.set(
        top.map((token) => spectrum[token]!),
        flatHead * ranks,
      );
    }
  }
  const predictions = trace.predictions.slice(first - 1, nodes - 1);
  return {
    layers: layers.length,
    heads,
    width: trace.shape.dModel,
    ...answer,
    transcript: {
      text: transcript.text,
      tokens: transcript.tokens.slice(0, nodes),
      ...(transcript.turns && { turns: transcript.turns }),
    },
    ids: Int32Array.from(trace.ids.slice(first, nodes)),
    logprobs: Float32Array.from(predictions, ({ logprob }) => logprob),
    entropies: Float32Array.from(predictions, ({ entropy }) => entropy),
    // Optimised code makes arrays from `map` serialise differently, and cached files must not depend on that.
    alternatives: Array.from(predictions, ({ top }) =>
      Array.from(top, ({ id, logprob }) => ({ text: pieceText(id), logprob })),
    ),
    promptLogprobs: Float32Array.from(range(first), (token) => trace.predictions[token - 1]?.logprob ?? 0),
    self,
    states: quantiseStates(trace.probeResidual, nodes, trace.shape.dModel),
    lookback,
    previous,
    normalisedEntropy,
    ...groupIntoEdges(entries, nodes),
    eigenvalues,
    eigenvalueTokens,
  };
}

function quantiseStates(states: Float32Array, nodes: number, width: number): Uint16Array {
  const steps = new Uint16Array(nodes * width);
  for (let start = 0; start < steps.length; start += width) {
    let squares = 1e-12;
    for (let i = start; i < start + width; i++) squares += states[i]! ** 2;
    const scale = 1 / Math.sqrt(squares / width) / STATE_STEP;
    for (let i = start; i < start + width; i++)
      steps[i] = Math.min(UNIT, Math.max(0, STATE_ZERO + 0.5 + scale * states[i]!));
  }
  return steps;
}

type Graph = Pick<FeatureArrays, 'edgeStarts' | 'sources' | 'entryStarts' | 'entryHeads' | 'entryWeights'>;

/** Sorts each row's (key, head, weight) triples by key. All of one key make one edge. */
function groupIntoEdges(rows: number[][], nodes: number): Graph {
  const total = rows.reduce((count, triples) => count + triples.length / 3, 0);
  const [entryHeads, entryWeights] = [new Uint16Array(total), new Uint16Array(total)];
  const [edgeStarts, sources, entryStarts] = [[0], [] as number[], [0]];
  const places = new Int32Array(nodes);
  for (const triples of rows) {
    places.fill(0);
    for (let at = 0; at < triples.length; at += 3) places[triples[at]!]!++;
    for (let key = 0; key < nodes; key++) {
      if (places[key] === 0) continue;
      const start = entryStarts.at(-1)!;
      sources.push(key);
      entryStarts.push(start + places[key]!);
      places[key] = start;
    }
    for (let at = 0; at < triples.length; at += 3) {
      const place = places[triples[at]!]!++;
      entryHeads[place] = triples[at + 1]!;
      entryWeights[place] = triples[at + 2]!;
    }
    edgeStarts.push(sources.length);
  }
  return {
    edgeStarts: Int32Array.from(edgeStarts),
    sources: Int32Array.from(sources),
    entryStarts: Int32Array.from(entryStarts),
    entryHeads,
    entryWeights,
  };
}
