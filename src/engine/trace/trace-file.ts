// Traces on disk: safetensors, laid out as `docs/formats.md` says. The Python package writes the same.

import { z } from 'zod';
import { plural } from '../../protocol/format';
import { layerMechanismSchema } from '../../protocol/mechanisms';
import { modelInfoSchema, reportSchema, type Report } from '../../protocol/report';
import { damaged } from '../../protocol/stored';
import { checkMemory } from '../core/memory';
import { range } from '../core/numbers';
import type { Task } from '../core/task';
import {
  readArray,
  readDescription,
  readSafetensors,
  writeSafetensors,
  type TensorToWrite,
} from '../formats/safetensors';
import { fingerprintSchema, type Fingerprint } from '../model/fingerprint';
import { mechanismOf, parametersOf } from '../transformer/attention/mechanisms';
import { MAX_HEAD_DIM, MAX_LAYERS, MAX_PAIRED_TOKENS, MAX_TOKENS, MAX_WIDTH } from '../transformer/config';
import type { LayerShape } from './layer-cache';
import { FIELD, RECORD_LENGTH, TOP_CHANNELS } from './residual-stats';
import { Trace, traceBytes, type TraceShape } from './trace';

const FORMAT = 'headlight.trace';
const VERSION = 1;
const TALLY_ROWS = 1024;

const descriptionSchema = z.object({
  model: modelInfoSchema.extend({
    layers: z.number().int().min(1).max(MAX_LAYERS),
    width: z.number().int().min(1).max(MAX_WIDTH),
  }),
  fingerprint: fingerprintSchema.optional(),
  headDim: z.number().int().min(1).max(MAX_HEAD_DIM),
  scales: z.array(z.number()),
  softcap: z.number().positive().optional(),
  mechanisms: z.array(layerMechanismSchema).optional(),
  run: reportSchema.shape.run.omit({ seconds: true, reusedTokens: true }),
  text: z.string(),
  tokens: z
    .array(reportSchema.shape.tokens.element.pick({ start: true, end: true, partial: true, role: true }))
    .min(1)
    .max(MAX_TOKENS),
  pieces: z.record(z.string(), z.string()),
  warnings: z.array(z.string()),
});

export type TraceDescription = z.infer<typeof descriptionSchema>;

export interface StoredTrace {
  trace: Trace;
  description: TraceDescription;
}

export async function writeTraceFile(
  path: string,
  trace: Trace,
  report: Report,
  fingerprint: Fingerprint | undefined,
): Promise<void> {
  const { length, shape } = trace;
  const { heads, kvHeads, headDim, softcap } = shape.layers[0]!;
  const description = descriptionSchema.parse({
    ...report,
    fingerprint,
    headDim,
    softcap,
    mechanisms: report.attention.mechanisms,
    scales: shape.layers.map(({ scale }) => scale),
    pieces: Object.fromEntries(
      report.tokens.flatMap(({ alternatives }) => alternatives.map(({ id, text }) => [id, text])),
    ),
  });
  const predictions = trace.predictions.slice(0, length - 1);
  const top = predictions.flatMap((prediction) => prediction.top);
  const topShape = [length - 1, trace.predictions[0]!.top.length];
  const tensors: Record<string, TensorToWrite> = {
    ids: { type: 'I32', shape: [length], values: () => Int32Array.from(trace.ids) },
    states: {
      type: 'F32',
      shape: [length, shape.width],
      values: () => trace.probeResidual.subarray(0, length * shape.width),
    },
    logprobs: {
      type: 'F32',
      shape: [length - 1],
      values: () => Float32Array.from(predictions, ({ logprob }) => logprob),
    },
    entropies: {
      type: 'F32',
      shape: [length - 1],
      values: () => Float32Array.from(predictions, ({ entropy }) => entropy),
    },
    top_ids: { type: 'I32', shape: topShape, values: () => Int32Array.from(top, ({ id }) => id) },
    top_logprobs: { type: 'F32', shape: topShape, values: () => Float32Array.from(top, ({ logprob }) => logprob) },
  };
  trace.layers.forEach((layer, index) => {
    const records = trace.residualStats[index]!.subarray(0, length * RECORD_LENGTH);
    tensors[`layers.${index}.queries`] = {
      type: 'F32',
      shape: [length, heads, headDim],
      values: () => layer.queries(length),
    };
    tensors[`layers.${index}.keys`] = {
      type: 'F32',
      shape: [length, kvHeads, headDim],
      values: () => layer.keys(length),
    };
    tensors[`layers.${index}.hidden`] = { type: 'F64', shape: [length, RECORD_LENGTH], values: () => records };
  });
  await writeSafetensors(
    path,
    { format: FORMAT, version: String(VERSION), description: JSON.stringify(description) },
    tensors,
  );
}

export async function readTraceFile(path: string, task: Task): Promise<StoredTrace> {
  const file = readSafetensors(path);
  const description = readDescription(file, FORMAT, VERSION, descriptionSchema);
  const { model, headDim, scales, softcap, tokens, mechanisms } = description;
  const { heads, kvHeads, width } = model;
  const { length } = tokens;
  if (
    scales.length !== model.layers ||
    model.windows.length !== model.layers ||
    model.windows.includes(0) ||
    (mechanisms && mechanisms.length !== model.layers) ||
    heads % kvHeads !== 0
  ) {
    throw damaged(path, FORMAT, 'its layers and heads do not add up');
  }
  const shape: TraceShape = {
    width,
    layers: scales.map((scale, layer) => ({
      heads,
      kvHeads,
      headDim,
      scale,
      softcap,
      window: model.windows[layer] ?? null,
      mechanism: mechanisms?.[layer]!.name === 'softmax' ? undefined : mechanisms?.[layer],
    })),
  };
  if (!shape.layers.every((layer) => isRunnable(layer, length)))
    throw damaged(path, FORMAT, 'its attention mechanisms do not fit their parameters or its length');
  checkMemory(`A trace of ${plural(length, 'token')}`, 0, traceBytes(shape, length));
  const finite = <T extends Float32Array | Float64Array>(values: T): T => {
    for (let i = 0; i < values.length; i++)
      if (!Number.isFinite(values[i])) throw damaged(path, FORMAT, 'it holds NaN or infinity');
    return values;
  };
  const trace = new Trace(shape, length);
  try {
    const repeats = trace.push([...readArray(file, 'ids', 'I32', [length])]);
    const [logprobs, entropies] = ['logprobs', 'entropies'].map((name) =>
      finite(readArray(file, name, 'F32', [length - 1])),
    );
    trace.probeResidual = finite(readArray(file, 'states', 'F32', [length, width]));
    const topIds = readArray(file, 'top_ids', 'I32', [length - 1, null]);
    const kept = topIds.length / (length - 1);
    const topLogprobs = finite(readArray(file, 'top_logprobs', 'F32', [length - 1, length > 1 ? kept : null]));
    if (trace.ids.some((id) => id < 0) || topIds.some((id) => id < 0))
      throw damaged(path, FORMAT, 'it has a negative token id');
    for (let row = 0; row < length - 1; row++) {
      const top = range(kept).map((rank) => ({
        id: topIds[row * kept + rank]!,
        logprob: topLogprobs[row * kept + rank]!,
      }));
      trace.predictions.push({ logprob: logprobs![row]!, entropy: entropies![row]!, top });
    }
    for (const [index, layer] of trace.layers.entries()) {
      const queries = finite(readArray(file, `layers.${index}.queries`, 'F32', [length, heads, headDim]));
      layer.write(
        0,
        repeats,
        queries,
        finite(readArray(file, `layers.${index}.keys`, 'F32', [length, kvHeads, headDim])),
      );
      trace.residualStats[index] = finite(readArray(file, `layers.${index}.hidden`, 'F64', [length, RECORD_LENGTH]));
      if (!channelsExist(trace.residualStats[index], width))
        throw damaged(path, FORMAT, 'it names a channel that the model does not have');
      for (let first = 0; first < length; first += TALLY_ROWS) {
        await task.advance('Reading the trace', index, trace.layers.length);
        layer.tally(first, Math.min(first + TALLY_ROWS, length), 1);
      }
    }
    return { trace, description };
  } catch (error) {
    trace.dispose();
    throw error;
  }
}

function isRunnable(layer: LayerShape, length: number): boolean {
  const { normaliser } = mechanismOf(layer);
  const weights = new Float64Array(2);
  const isSound = (head: number): boolean => {
    normaliser.forward(new Float64Array(normaliser.differential ? 4 : 2).fill(1), weights, parametersOf(layer, head));
    return weights.every(Number.isFinite);
  };
  return (
    range(layer.heads).every(isSound) &&
    (!normaliser.differential || (layer.headDim % 2 === 0 && length <= MAX_PAIRED_TOKENS))
  );
}

function channelsExist(records: Float64Array, width: number): boolean {
  for (let start = FIELD.top; start < records.length; start += RECORD_LENGTH) {
    for (let rank = 0; rank < Math.min(TOP_CHANNELS, width); rank++) {
      const channel = records[start + 2 * rank]!;
      if (!Number.isInteger(channel) || channel < 0 || channel >= width) return false;
    }
  }
  return true;
}
