// Every request that the engine answers.

import * as tf from '@tensorflow/tfjs-core';
import { resolve } from 'node:path';
import type { Head, Method, Params, Result, RunSource } from '../protocol/messages';
import { analyze, requireWhole, sample } from './analyze';
import { backendName } from './backend/backend';
import { heapBytes } from './backend/heap';
import { fiedlerValue } from './diagnostics/fiedler';
import { availableBytes, neededBytes } from './limits';
import { openTokenizer } from './model/checkpoint';
import { Model } from './model/model';
import { buildReport } from './report';
import { Task } from './task';
import { withPrefix } from './text/tokenizer';
import { pieceText } from './text/transcript';
import { readAttended, readHead, readHeadMap, readTile } from './trace/attention-rows';
import { writeTraceFile } from './trace/trace-file';
import type { Trace } from './trace/trace';
import { Workspace } from './workspace';

type Handlers = {
  [M in Method]: (workspace: Workspace, params: Params<M>, task: Task) => Result<M> | Promise<Result<M>>;
};

const TYPICAL_TOKENS = 512;
const MAX_TILE_SIZE = 4096;

async function recallHeads(workspace: Workspace, source: RunSource, heads: Head[], task: Task): Promise<Trace> {
  const trace = await workspace.recall(source, task);
  for (const { layer, head } of heads) {
    requireWhole('The layer', layer, 0, trace.layers.length - 1);
    requireWhole('The head', head, 0, trace.heads - 1);
  }
  return trace;
}

const HANDLERS: Handlers = {
  analyze,
  sample,

  tokenize(_, { model, text, special }) {
    const tokenizer = openTokenizer(model);
    const bare = tokenizer.encode(text);
    const ids = special ? [...withPrefix(tokenizer, bare), ...tokenizer.suffix] : bare;
    return { ids, pieces: ids.map((id) => pieceText(tokenizer.bytes(id))), warnings: tokenizer.warnings };
  },

  describe(_, { model: path }) {
    const model = new Model(path);
    const needed = neededBytes(model, TYPICAL_TOKENS);
    return { ...model.info, weightBytes: model.weightBytes, neededBytes: needed, fits: needed <= availableBytes() };
  },

  async openTrace(workspace, { path, eigenvalues }, task) {
    const startedAt = performance.now();
    if (eigenvalues !== undefined) requireWhole('The number of eigenvalues', eigenvalues, 1);
    const { trace, description } = await workspace.traceFile(resolve(path), task);
    const { model, run, pieces, warnings } = description;
    const context = {
      model,
      run: { ...run, reusedTokens: 0 },
      transcript: description,
      pieceText: (id: number) => pieces[id] ?? '',
      warnings,
      eigenvalues,
      startedAt,
    };
    return { report: await buildReport(trace, context, task), source: { kind: 'trace', path: resolve(path) } };
  },

  async saveTrace(workspace, { source, report, path }, task) {
    await writeTraceFile(path, await workspace.recall(source, task), report, undefined);
    return null;
  },

  async tile(workspace, request, task) {
    const trace = await recallHeads(workspace, request.source, [request], task);
    requireWhole("A tile's size", request.size, 1, MAX_TILE_SIZE);
    requireWhole("A tile's step", request.step, 1);
    for (const corner of [request.row, request.column]) requireWhole("A tile's corner", corner, 0);
    return readTile(trace, request);
  },

  async headMaps(workspace, { source, heads }, task) {
    const trace = await recallHeads(workspace, source, heads, task);
    const maps = [];
    for (const head of heads) {
      await task.advance('Drawing head maps', maps.length, heads.length);
      maps.push(readHeadMap(trace, head));
    }
    return maps;
  },

  async attended(workspace, { source, token }, task) {
    const trace = await workspace.recall(source, task);
    requireWhole('The token', token, 1, trace.length - 1);
    return (await readAttended(trace, token - 1, token, task))[0]!;
  },

  async fiedler(workspace, request, task) {
    const trace = await recallHeads(workspace, request.source, [request], task);
    return fiedlerValue(readHead(trace, request), trace.length, task);
  },

  status: () => ({
    backend: backendName(),
    tensors: tf.memory().numTensors,
    heapBytes: heapBytes(),
    residentBytes: process.memoryUsage.rss(),
    peakResidentBytes: 1024 * process.resourceUsage().maxRSS,
  }),
};

/** Answers requests one at a time, in the order they came. Call `useBackend` first. */
export class Engine {
  private readonly workspace = new Workspace();
  private queue: Promise<unknown> = Promise.resolve();

  call<M extends Method>(method: M, params: Params<M>, task = new Task()): Promise<Result<M>> {
    const result = this.queue.then(async () => {
      await task.breathe();
      return HANDLERS[method](this.workspace, params, task);
    });
    this.queue = result.catch(() => undefined);
    return result;
  }

  dispose(): void {
    this.workspace.dispose();
  }
}
