// Every request that the engine answers.

import * as tf from '@tensorflow/tfjs-core';
import { resolve } from 'node:path';
import type { Method, Params, Result } from '../protocol/messages';
import { analyze, sample } from './analysis/analyze';
import { buildReport, type Context } from './analysis/report';
import { backendName } from './backend/tfjs/runtime';
import { heapBytes } from './backend/wasm/heap';
import { availableBytes } from './core/memory';
import { requireWhole } from './core/numbers';
import { Task } from './core/task';
import { chooseDetector } from './detectors/detector-file';
import { checkEigenvalues } from './diagnostics/spectrum';
import type { Handlers } from './handlers';
import { backendOf, openModel, type Runtime } from './inference/choose-model';
import { neededBytes } from './inference/limits';
import { Workspace } from './inference/workspace';
import { withSteering } from './interpret/steering';
import { METHOD_HANDLERS } from './method-handlers';
import { openTokenizer } from './model/checkpoint';
import { withPrefix } from './text/tokenizer';
import { pieceText } from './text/transcript';
import { readAttended, readHead, readHeadMap, readTile } from './trace/attention-patterns';
import { writeTraceFile } from './trace/trace-file';

const TYPICAL_TOKENS = 512;
const MAX_TILE_CELLS = 4096 ** 2;

const HANDLERS: Handlers = {
  analyze: (...given) => withSteering(...given, analyze, ({ report }) => report.warnings),
  sample,
  explain: async (...given) => (await import('./interpret/explain')).explain(...given),
  leaveOut: async (...given) => (await import('./interpret/context-ablation')).leaveOut(...given),
  patch: async (...given) => (await import('./interpret/patching')).patch(...given),
  patchPairs: async (...given) => (await import('./interpret/pairs')).patchPairs(...given),
  firstPair: async (_, request) => (await import('./interpret/pairs')).firstPair(request),
  ablation: async (...given) => (await import('./interpret/ablation')).ablation(...given),
  steer: async (...given) => (await import('./interpret/steering')).steer(...given),
  activations: async (...given) => (await import('./interpret/activations')).activations(...given),
  swaps: async (...given) => (await import('./interpret/attention-swap')).compareSwaps(...given),
  corpus: async (...given) =>
    withSteering(...given, (await import('./analysis/corpus')).measureCorpus, ({ warnings }) => warnings),
  check: async (...given) => (await import('./analysis/check')).check(...given),
  trainDetector: async (...given) => (await import('./training/detector/train')).trainDetector(...given),
  estimateTraining: async (...given) => (await import('./training/detector/estimate')).estimateTraining(...given),
  trainPortable: async (...given) => (await import('./training/detector/portable')).trainPortable(...given),
  extractShard: async (...given) => (await import('./training/detector/train')).extractShard(...given),
  evaluateDetector: async (...given) => (await import('./training/detector/evaluate')).evaluateDetector(...given),
  ...METHOD_HANDLERS,

  tokenize(_, { model, text, special }) {
    const tokenizer = openTokenizer(model);
    const bare = tokenizer.encode(text);
    const ids = special ? [...withPrefix(tokenizer, bare), ...tokenizer.suffix] : bare;
    return { ids, pieces: ids.map((id) => pieceText(tokenizer.bytes(id))), warnings: tokenizer.warnings };
  },

  describe(workspace, { model: path }) {
    const model = openModel(path, workspace.runtime);
    const needed = neededBytes(model, TYPICAL_TOKENS);
    return {
      ...model.info,
      weightBytes: model.weightBytes,
      neededBytes: needed,
      backend: backendOf(model),
      fits: needed <= availableBytes(),
    };
  },

  async openTrace(workspace, { path, eigenvalues, detector }, task) {
    const startedAt = performance.now();
    checkEigenvalues(eigenvalues);
    const { trace, description } = await workspace.traceFile(resolve(path), task);
    const { model, fingerprint, run, pieces, warnings } = description;
    const context: Context = {
      model,
      run: { ...run, reusedTokens: 0 },
      transcript: description,
      pieceText: (id) => pieces[id] ?? '',
      warnings,
      detector: chooseDetector(
        fingerprint && { model, fingerprint },
        detector ?? (run.swap && run.swap.name !== 'softmax' ? null : detector),
      ),
      eigenvalues,
      startedAt,
    };
    return { report: await buildReport(trace, context, task), source: { kind: 'trace', path: resolve(path) } };
  },

  async saveTrace(workspace, { source, report, path }, task) {
    const trace = await workspace.recall(source, task);
    const { fingerprint } =
      source.kind === 'trace'
        ? (await workspace.traceFile(source.path, task)).description
        : await workspace.modelOf(source).identity(task);
    await writeTraceFile(path, trace, report, fingerprint);
    return null;
  },

  async tile(workspace, request, task) {
    const trace = await workspace.recall(request.source, task, [request]);
    requireWhole("A tile's number of cells", request.rows * request.columns, 1, MAX_TILE_CELLS);
    requireWhole("A tile's step", request.step, 1);
    for (const corner of [request.row, request.column]) requireWhole("A tile's corner", corner, 0);
    return readTile(trace, request);
  },

  async headMaps(workspace, { source, heads }, task) {
    const trace = await workspace.recall(source, task, heads);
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
    const trace = await workspace.recall(request.source, task, [request]);
    const { fiedlerValue } = await import('./diagnostics/fiedler');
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
  private readonly workspace: Workspace;
  private queue: Promise<unknown> = Promise.resolve();

  constructor(runtime?: Runtime) {
    this.workspace = new Workspace(runtime);
  }

  call<M extends Method>(method: M, params: Params<M>, task = new Task()): Promise<Result<M>> {
    const result = this.queue.then(async () => {
      await task.yieldOrCancel();
      return HANDLERS[method](this.workspace, params, task);
    });
    this.queue = result.catch(() => undefined);
    return result;
  }

  dispose(): void {
    this.workspace.dispose();
  }
}
