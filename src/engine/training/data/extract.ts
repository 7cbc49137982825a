// Runs the model over a data set's rows and caches their features.

import { InputError } from '../../../protocol/errors';
import { availableBytes } from '../../core/memory';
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
import type { FeatureCache } from './feature-cache';
import { promptOf } from './prompt-templates';

const ANSWER_TOKENS = 32;
/** Answers written side by side. Shards get whole batches, and a batch starts afresh, so shards equal one run bit for bit. */
const BATCH_ROWS = 16;
const TYPICAL_TOKENS = 512;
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
  // Progress counts characters, a fair measure of time when some rows are a question and others a page.
  const cost = (row: Row): number =>
    Object.values(requestOf(model, row)).join('').length + (row.kind === 'question' ? 250 : 0);
  const total = batches.flat().reduce((sum, row) => sum + cost(row), 0);
  let done = 0;
  for (const batch of batches) {
    for (let first = 0; first < batch.length; first += size) {
      await extractTogether(extraction, batch.slice(first, first + size), task, async (row) => {
        await task.advance('Running the model on the data', done, total);
        done += cost(row);
      });
    }
  }
}

async function extractTogether(
  extraction: Extraction,
  rows: readonly Row[],
  task: Task,
  onRow: (row: Row) => Promise<void>,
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
      await onRow(row);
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
