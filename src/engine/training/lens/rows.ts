// What a tuned lens learns from: every layer's normalised residual stream at each token of some texts.

import { readTextFile } from '../../../platform/text-file';
import { InputError } from '../../../protocol/errors';
import { selectOps } from '../../backend/select';
import { computeValues, wrapAsTensor } from '../../backend/tfjs/runtime';
import { checkMemory } from '../../core/memory';
import { range } from '../../core/numbers';
import { seededRandom, shuffled } from '../../core/random';
import type { Task } from '../../core/task';
import { readRecords, textField, type Fields } from '../../formats/records';
import type { ReadHook } from '../../inference/hooks';
import type { Workspace } from '../../inference/workspace';
import type { Model } from '../../model/model';
import { preparePrompt } from '../../text/prompt';
import { finalNorm } from '../../transformer/decoder';
import type { FeatureCache } from '../data/feature-cache';

/** Of each text. Many short texts teach more than a few long ones. */
const MAX_TOKENS = 96;

export interface LensRow {
  /** [layers x dModel] After the final norm. The last layer's is the model's own final state. */
  states: Float32Array;
  /** The model's likeliest next tokens, best first. */
  top: number[];
  /** The index of its text. */
  text: number;
}

/** A plain text, or a prompt with its answer. */
export interface LensText {
  prompt: string;
  response?: string;
}

function textOf(fields: Fields): LensText {
  const prompt = textField(fields, 'prompt') ?? textField(fields, 'question');
  const [text, response] = [textField(fields, 'text') ?? textField(fields, 'context'), textField(fields, 'response')];
  if (prompt !== undefined && response !== undefined) return { prompt, response };
  if ((text ?? prompt) === undefined) throw new InputError('there is no "text" or "prompt"');
  return { prompt: (text ?? prompt)! };
}

/** The distinct records of a data file, or lines of any other, in a fixed random order. */
export function readLensTexts(path: string, encoding: string | undefined, warnings: string[]): LensText[] {
  let texts: LensText[];
  if (/\.(jsonl?|ndjson|csv|tsv|parquet)$/i.test(path)) {
    const records = readRecords(path, ['text', 'context', 'prompt', 'question'], textOf, { encoding });
    warnings.push(...records.warnings, ...records.problems);
    texts = records.rows;
  } else {
    const lines = readTextFile(path, encoding, (warning) => warnings.push(warning)).split(/[\r\n]+/);
    texts = lines.flatMap((line) => (line.trim() ? { prompt: line.trim() } : []));
  }
  return shuffled([...new Map(texts.map((text) => [text.prompt, text])).values()], seededRandom(1));
}

/** Reads texts until it has `tokens` rows. A chat template's opening is read only once, since it never changes. */
export async function readRows(
  workspace: Workspace,
  model: Model,
  texts: readonly LensText[],
  tokens: number,
  task: Task,
  cache?: FeatureCache,
): Promise<LensRow[]> {
  const [network, identity] = [await model.load(task), await model.identity(task)];
  const { dModel, layerCount } = network.config;
  const size = layerCount * dModel;
  checkMemory(`Keeping ${tokens} tokens' residual streams`, 0, 4 * size * tokens);
  const rows: LensRow[] = [];
  let previous: number[] = [];
  // Prompts with answers follow one another, so that the opening stays in the KV cache.
  const chosen: { ids: number[]; from: number; isChat: boolean }[] = [];
  let count = 0;
  for (const { prompt, response } of texts) {
    if (count >= tokens) break;
    const { ids, templated } = preparePrompt(model.tokenizer, {
      prompt,
      response,
      raw: response === undefined,
      separator: '\n',
    });
    const from = templated ? Math.max(0, ids.findIndex((id, at) => id !== previous[at]) - 1) : 0;
    if (templated) previous = ids;
    chosen.push({
      ids: ids.slice(0, Math.min(from + MAX_TOKENS, model.config.contextLength)),
      from,
      isChat: templated,
    });
    count += chosen.at(-1)!.ids.length - from;
  }
  const read = async (ids: number[], from: number): Promise<Omit<LensRow, 'text'>[]> => {
    const residuals = new Float32Array((ids.length - from) * size);
    const hook: ReadHook = {
      point: 'resid_post',
      from,
      read(values, { layer, first, count: length }) {
        for (let row = Math.max(0, from - first); row < length; row++)
          residuals.set(
            values.subarray(row * dModel, (row + 1) * dModel),
            (first + row - from) * size + layer * dModel,
          );
      },
    };
    const { trace } = await workspace.prefill(model, ids, task.silent(), { hooks: [hook] });
    const vectors = residuals.length / dModel;
    const states = computeValues(() => finalNorm(network, selectOps(vectors), wrapAsTensor(residuals, vectors)));
    return range(ids.length - from).map((row) => ({
      states: states.slice(row * size, (row + 1) * size),
      top: trace.predictions[from + row]!.top.map(({ id }) => id),
    }));
  };
  for (const [text, { ids, from }] of [...chosen.entries()].sort(
    ([, a], [, b]) => Number(a.isChat) - Number(b.isChat),
  )) {
    await task.advance('Reading the texts', rows.length, count);
    const key = cache?.keyOf('lens', identity, ids, from);
    const own = key && cache!.has(key) ? (cache!.read(key) as Omit<LensRow, 'text'>[]) : await read(ids, from);
    if (key && !cache!.has(key)) await cache!.write(key, own);
    rows.push(...own.map((row) => ({ ...row, text })));
  }
  return rows;
}

/** [rows x dModel] */
export function statesAt(rows: readonly LensRow[], layer: number, dModel: number): Float32Array {
  const values = new Float32Array(rows.length * dModel);
  rows.forEach(({ states }, row) => values.set(states.subarray(layer * dModel, (layer + 1) * dModel), row * dModel));
  return values;
}
