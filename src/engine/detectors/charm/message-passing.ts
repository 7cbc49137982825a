// The per-edge step of CHARM as one differentiable operation. It reads the sparse edges as they are stored, and needs
// neither a dense [edges x heads] tensor nor the segment sum that the wasm backend lacks.

import * as tf from '@tensorflow/tfjs-core';
import { copyToTensor, viewOf } from '../../backend/tfjs/runtime';
import { Allocation } from '../../backend/wasm/heap';
import type { Features } from '../features';

const COLUMNS_PER_TASK = 32;

/** One answer's place in a batch, whose nodes are all answers' response rows and then all their prompt nodes. */
export interface Placed {
  features: Features;
  firstRow: number;
  firstPromptNode: number;
}

/**
 * For each response row, the mean over its edges of relu(nodes[source] + the edge's weights times table + its mark's row).
 * `nodes` is [nodes x columns]; `table` is [heads + 2 x columns], ending with the marks for prompt and response sources.
 */
export function meanMessages(
  placed: readonly Placed[],
  rows: number,
  nodes: tf.Tensor2D,
  table: tf.Tensor2D,
): tf.Tensor2D {
  const columns = nodes.shape[1];
  const rowBytes = 4 * columns;
  const inputs = nodes.size + table.size;

  /** Lays out [nodes, table, their gradients, one value per row and column], and runs a kernel over every answer. */
  const run = <T>(given: tf.Tensor[], gradients: tf.Tensor | undefined, read: (all: Float32Array) => T): T => {
    const region = new Allocation(4 * (2 * inputs + rows * columns));
    try {
      const { arena, address } = region;
      const all = arena.floats(address, 2 * inputs + rows * columns).fill(0, inputs);
      all.set(viewOf(given[0]!));
      all.set(viewOf(given[1]!), nodes.size);
      if (gradients) all.set(viewOf(gradients), 2 * inputs);
      for (const { features, firstRow, firstPromptNode } of placed) {
        arena.begin();
        const arrays = [
          features.edgeStarts,
          features.sources,
          features.entryStarts,
          features.entryHeads,
          features.entryWeights,
        ];
        const header = Uint32Array.from([
          ...arrays.map((array) => arena.stageCopy(array)),
          features.first - 1,
          ...[firstPromptNode, firstRow, nodes.shape[0], nodes.shape[0] + table.shape[0] - 2].map(
            (row) => address + row * rowBytes,
          ),
          rowBytes,
        ]);
        const [graph, perRow, tasks] = [
          arena.stageCopy(header),
          address + 8 * inputs + firstRow * rowBytes,
          columns / COLUMNS_PER_TASK,
        ];
        if (gradients) arena.run('scatterMessages', tasks, graph, features.count + 1, perRow, 4 * inputs);
        else arena.run('gatherMessages', tasks, graph, features.count + 1, perRow);
      }
      return read(all);
    } finally {
      region.free();
    }
  };

  const operation = tf.customGrad((...values) => {
    const given = values.slice(0, 2) as tf.Tensor[];
    (values[2] as tf.GradSaveFunc)(given);
    return {
      value: run(given, undefined, (all) => copyToTensor(all.subarray(2 * inputs), rows)),
      gradFunc: (gradients: tf.Tensor, saved: tf.Tensor[]) =>
        run(saved, gradients, (all) => [
          copyToTensor(all.subarray(inputs, inputs + nodes.size), nodes.shape[0]),
          copyToTensor(all.subarray(inputs + nodes.size, 2 * inputs), table.shape[0]),
        ]),
    };
  });
  return operation(nodes, table);
}
