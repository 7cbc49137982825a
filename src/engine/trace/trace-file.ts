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
import { FIELD, RECORD_LENGTH, TOP_CHANNELS } from './residual-stats';
import { traceBytes, type LayerShape, type TraceShape } from './shape';
import type { Trace } from './trace';
import { TraceWriter } from './trace-writer';

const FORMAT = 'headlight.trace';
const VERSION = 1;
const TOKENS_PER_YIELD = 1024;

const layerSchema = z.object({
  heads: z.number().int().min(1).max(MAX_WIDTH),
  kvHeads: z.number().int().min(1),
  headDim: z.number().int().min(1).max(MAX_HEAD_DIM),
  sinks: z.array(z.number()).optional(),
});

const descriptionSchema = z.object({
  model: modelInfoSchema.extend({
    layers: z.number().int().min(1).max(MAX_LAYERS),
    width: z.number().int().min(1).max(MAX_WIDTH),
  }),
  fingerprint: fingerprintSchema.optional(),
  headDim: z.number().int().min(1).max(MAX_HEAD_DIM),
  scales: z.array(z.number()),
  softcap: z.number().positive().optional(),
  /** Present only where some layer departs from `model` and `headDim`. */
  layers: z.array(layerSchema.nullable()).optional(),
  mechanisms: z.array(layerMechanismSchema).optional(),
  run: reportSchema.shape.run.omit({ seconds: true, reusedTokens: true }),
  text: z.string(),
  tokens: z
    .array(reportSchema.shape.tokens.element.pick({ start: true, end: true, partial: true, role: true }))
    .min(1)
    .max(MAX_TOKENS),
  turns: reportSchema.shape.turns,
  reasoning: reportSchema.shape.reasoning,
  pieces: z.record(z.string(), z.string()),
  warnings: z.array(z.string()),
});

export type TraceDescription = z.infer<typeof descriptionSchema>;

export interface StoredTrace {
  trace: Trace & { dispose(): void };
  description: TraceDescription;
}

export async function writeTraceFile(
  path: string,
  trace: Trace,
  report: Report,
  fingerprint: Fingerprint | undefined,
): Promise<void> {
  const { length, shape } = trace;
  const { headDim, softcap } = trace.attentionLayers[0]!.shape;
  const { heads, kvHeads } = report.model;
  const isUniform = shape.layers.every(
    (layer) => layer?.heads === heads && layer.kvHeads === kvHeads && layer.headDim === headDim && !layer.sinks,
  );
  const description = descriptionSchema.parse({
    ...report,
    fingerprint,
    headDim,
    softcap,
    layers: isUniform ? undefined : shape.layers,
    mechanisms: report.attention.mechanisms,
    scales: shape.layers.map((layer) => layer?.scale ?? 0),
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
      shape: [length, shape.dModel],
      values: () => trace.probeResidual.subarray(0, length * shape.dModel),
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
    if (layer) {
      const [queries, keys] = tensorShapes(layer.shape, length);
      tensors[`layers.${index}.queries`] = { type: 'F32', shape: queries, values: () => layer.queries(length) };
      tensors[`layers.${index}.keys`] = { type: 'F32', shape: keys, values: () => layer.keys(length) };
    }
    const routing = trace.experts[index];
    if (routing) {
      const values = (): Int32Array => routing.ids.subarray(0, length * routing.perToken);
      tensors[`layers.${index}.experts`] = { type: 'I32', shape: [length, routing.perToken], values };
    }
    tensors[`layers.${index}.hidden`] = { type: 'F64', shape: [length, RECORD_LENGTH], values: () => records };
  });
  await writeSafetensors(
    path,
    { format: FORMAT, version: String(VERSION), description: JSON.stringify(description) },
    tensors,
  );
}

function tensorShapes({ heads, kvHeads, headDim }: LayerShape, length: number): [queries: number[], keys: number[]] {
  return [
    [length, heads, headDim],
    [length, kvHeads, headDim],
  ];
}

/** Undefined if the description contradicts itself. */
function shapeOf({ model, headDim, scales, softcap, mechanisms, layers }: TraceDescription): TraceShape | undefined {
  const sizes = layers ?? scales.map(() => ({ heads: model.heads, kvHeads: model.kvHeads, headDim, sinks: undefined }));
  const isSound =
    [scales, model.windows, mechanisms ?? scales, sizes].every(({ length }) => length === model.layers) &&
    !model.windows.includes(0) &&
    Math.max(...sizes.map((layer) => layer?.heads ?? 0)) === model.heads &&
    sizes.every(
      (layer) => !layer || (layer.heads % layer.kvHeads === 0 && (layer.sinks?.length ?? layer.heads) === layer.heads),
    );
  if (!isSound) return undefined;
  return {
    dModel: model.width,
    layers: sizes.map(
      (layer, index) =>
        layer && {
          ...layer,
          scale: scales[index]!,
          softcap,
          window: model.windows[index] ?? null,
          mechanism: mechanisms?.[index]!.name === 'softmax' ? undefined : mechanisms?.[index],
        },
    ),
  };
}

export async function readTraceFile(path: string, task: Task): Promise<StoredTrace> {
  const file = readSafetensors(path);
  const description = readDescription(file, FORMAT, VERSION, descriptionSchema);
  const shape = shapeOf(description);
  if (!shape) throw damaged(path, FORMAT, 'its layers and heads do not add up');
  const [{ dModel }, { length }] = [shape, description.tokens];
  if (!shape.layers.every((layer) => !layer || isRunnable(layer, length)))
    throw damaged(path, FORMAT, 'its attention mechanisms do not fit their parameters or its length');
  checkMemory(`A trace of ${plural(length, 'token')}`, 0, traceBytes(shape, length, false));
  const finite = <T extends Float32Array | Float64Array>(values: T): T => {
    for (let i = 0; i < values.length; i++)
      if (!Number.isFinite(values[i])) throw damaged(path, FORMAT, 'it holds NaN or infinity');
    return values;
  };
  const trace = new TraceWriter(shape, length);
  try {
    trace.appendTokens(readArray(file, 'ids', 'I32', [length]));
    const [logprobs, entropies] = ['logprobs', 'entropies'].map((name) =>
      finite(readArray(file, name, 'F32', [length - 1])),
    );
    trace.probeResidual.set(finite(readArray(file, 'states', 'F32', [length, dModel])));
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
    for (const [index, layer] of shape.layers.entries()) {
      const records = finite(readArray(file, `layers.${index}.hidden`, 'F64', [length, RECORD_LENGTH]));
      if (!channelsExist(records, dModel))
        throw damaged(path, FORMAT, 'it names a channel that the model does not have');
      trace.residualStats[index]!.set(records);
      if (file.tensors.some(({ name }) => name === `layers.${index}.experts`)) {
        const experts = readArray(file, `layers.${index}.experts`, 'I32', [length, null]);
        if (experts.some((id) => id < 0)) throw damaged(path, FORMAT, 'it has a negative expert');
        trace.writeExperts(index, 0, experts, experts.length / length);
      }
      if (!layer) continue;
      const [queryShape, keyShape] = tensorShapes(layer, length);
      const queries = finite(readArray(file, `layers.${index}.queries`, 'F32', queryShape));
      const keys = finite(readArray(file, `layers.${index}.keys`, 'F32', keyShape));
      for (let first = 0; first < length; first += TOKENS_PER_YIELD) {
        await task.advance('Reading the trace', index, shape.layers.length);
        const chunk = (all: Float32Array): Float32Array =>
          all.subarray((first * all.length) / length, ((first + TOKENS_PER_YIELD) * all.length) / length);
        trace.writeAttention(index, first, chunk(queries), chunk(keys));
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
    !(layer.sinks && layer.mechanism) &&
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
