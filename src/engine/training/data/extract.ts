// Runs the model over a data set's rows and caches their features.

import { InputError } from '../../../protocol/errors';
import { availableBytes } from '../../core/memory';
import { sum } from '../../core/numbers';
import type { Task } from '../../core/task';
import { extractFeatures, type Features } from '../../detectors/features';
import { generate, type Branch } from '../../inference/generate';
import { checkContext, neededBytes } from '../../inference/limits';
import { greedy } from '../../inference/sampler';
import { TracedSequence } from '../../inference/sequence';
import type { Workspace } from '../../inference/workspace';
import type { Identity } from '../../model/fingerprint';
import type { Model } from '../../model/model';
import { preparePrompt } from '../../text/prompt';
import { pieceText, TranscriptBuilder } from '../../text/transcript';
import { traceBytes, traceShape } from '../../trace/shape';
import type { Trace } from '../../trace/trace';
import type { Row } from './dataset';
import { FeatureCache } from './feature-cache';
import { promptOf } from './prompt-templates';

const ANSWER_TOKENS = 32;
/** Answers written side by side. Shards get whole batches, and a batch starts afresh, so shards equal one run bit for bit. */
const BATCH_ROWS = 16;
const TYPICAL_TOKENS = 512;
/** In characters of prefill: what any row costs, and what writing an answer does. */
const [ROW_COST, ANSWER_COST] = [50, 250];
const NEWLINE = 0x0a;

/** A row's features, or why it has none. */
export type Extracted = Features | { problem: string };

export interface Extraction {
  workspace: Workspace;
  model: Model;
  identity: Identity;
  cache: FeatureCache;
}

function requestOf({ tokenizer }: Model, row: Row): { prompt: string; response?: string } {
  return {
    prompt: promptOf(row, tokenizer.chatTemplate !== undefined),
    response: row.kind === 'response' ? row.response : undefined,
  };
}

export function rowKey({ cache, model, identity }: Extraction, row: Row): string {
  const { fingerprint } = identity;
  return cache.keyOf(
    fingerprint,
    model.info.storage,
    model.weightBytes,
    model.tokenizer.chatTemplate,
    ANSWER_TOKENS,
    requestOf(model, row),
  );
}

/** The work of each row, in characters of prefill. A row does not pay for the start that it shares with the one before. */
export function costsOf(model: Model, rows: readonly Row[]): number[] {
  const texts = rows.map((row) => Object.values(requestOf(model, row)).join(''));
  return texts.map((text, index) => {
    let shared = 0;
    while (shared < text.length && text[shared] === texts[index - 1]?.[shared]) shared++;
    return ROW_COST + text.length - shared + (rows[index]!.kind === 'question' ? ANSWER_COST : 0);
  });
}

/** Times the model on a few short rows, and keeps nothing. */
export async function secondsPerCost(extraction: Extraction, task: Task): Promise<number> {
  const rows = ['ferry', 'lamp', 'harbour'].map((word): Row => ({
    kind: 'response',
    id: word,
    group: word,
    prompt: `${word}: What did the keeper write about it in the green notebook that evening?`,
    response: ` The keeper wrote that the ${word} was hard to see in the fog.`,
    label: 0,
  }));
  const forgetful = { ...extraction, cache: Object.assign(new FeatureCache(''), { write: () => Promise.resolve() }) };
  const times: number[] = [];
  await extractTogether(forgetful, rows, task, async () => {
    await task.advance('Timing the model', times.length, rows.length);
    times.push(performance.now());
  });
  // The first row warms up.
  return (performance.now() - times[1]!) / 1000 / sum(costsOf(extraction.model, rows).slice(1));
}

/** `shard` is [i, n], with i from 1. Rows that are already cached cost nothing. */
export async function extractRows(
  extraction: Extraction,
  sets: readonly Row[][],
  [shard, shards]: [number, number],
  task: Task,
): Promise<void> {
  const batches = sets
    .flatMap((rows) =>
      rows.flatMap((_, index) => (index % BATCH_ROWS === 0 ? [rows.slice(index, index + BATCH_ROWS)] : [])),
    )
    .filter((_, index) => index % shards === shard - 1)
    .map((rows) => rows.filter((row) => !extraction.cache.has(rowKey(extraction, row))));
  const { model } = extraction;
  const room =
    (availableBytes() - neededBytes(model, TYPICAL_TOKENS)) / traceBytes(traceShape(model.config), 2 * TYPICAL_TOKENS);
  const size = Math.max(1, Math.min(BATCH_ROWS, Math.floor(room)));
  const costs = costsOf(model, batches.flat());
  const total = sum(costs);
  let next = 0;
  let done = 0;
  for (const batch of batches) {
    for (let first = 0; first < batch.length; first += size) {
      await extractTogether(extraction, batch.slice(first, first + size), task, async () => {
        await task.advance('Running the model on the data', done, total);
        done += costs[next++]!;
      });
    }
  }
}

async function extractTogether(
  extraction: Extraction,
  rows: readonly Row[],
  task: Task,
  onRow: () => Promise<void>,
): Promise<void> {
  const { workspace, model, cache } = extraction;
  const { tokenizer } = model;
  const quiet = task.silent();
  // A base model would go on to invent the next question, so its answer ends with the line.
  const stops = {
    has: (id: number) =>
      tokenizer.stops.has(id) || (tokenizer.chatTemplate === undefined && tokenizer.bytes(id).includes(NEWLINE)),
  };
  const store = async (row: Row, trace: Trace, transcript: TranscriptBuilder): Promise<void> => {
    transcript.finish();
    const features: Extracted = (await extractFeatures(
      trace,
      transcript,
      (id) => pieceText(tokenizer.bytes(id)),
      quiet,
    )) ?? { problem: 'the answer is empty' };
    await cache.write(rowKey(extraction, row), features);
  };
  const branches: (Branch & { row: Row; sequence: TracedSequence; transcript: TranscriptBuilder })[] = [];
  workspace.dropTrace();
  try {
    for (const row of rows) {
      await onRow();
      const limit = row.kind === 'question' ? ANSWER_TOKENS : 0;
      let prompt;
      try {
        prompt = preparePrompt(tokenizer, requestOf(model, row));
        checkContext(model, prompt.ids.length, limit);
      } catch (error) {
        if (!(error instanceof InputError)) throw error;
        await cache.write(rowKey(extraction, row), { problem: error.message } satisfies Extracted);
        continue;
      }
      const { ids } = prompt;
      const transcript = new TranscriptBuilder((id) => tokenizer.bytes(id), prompt, ids);
      const { sequence, trace } = await workspace.prefill(model, ids, quiet, { newTokens: limit });
      const onToken = (id: number): boolean => {
        transcript.append(id, stops.has(id) ? 'template' : 'response');
        return !stops.has(id);
      };
      if (limit === 0) await store(row, trace, transcript);
      else
        branches.push({
          row,
          transcript,
          sequence: sequence.copy(limit),
          continuations: [{ sampler: greedy, onToken }],
        });
    }
    await generate(await model.load(quiet), branches, ANSWER_TOKENS, quiet);
    for (const { row, sequence, transcript } of branches) await store(row, sequence.trace, transcript);
  } finally {
    for (const { sequence } of branches) sequence.dispose();
  }
}
