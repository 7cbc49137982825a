// How long `detector train` will take, from timing one row on this machine.

import type { TrainEstimate, TrainRequest } from '../../../protocol/detectors';
import { sum } from '../../core/numbers';
import type { Task } from '../../core/task';
import type { Workspace } from '../../inference/workspace';
import { openDetectorData } from '../data/examples';
import { costsOf, rowKey, secondsPerCost } from '../data/extract';

/** Fitting all detectors, as multiply-adds of the model's forward pass: for each token, and for each of its heads. */
const FIT_WORK = { token: 1.5e7, head: 1.5e5 };
/** With `from`, one network is fitted, and the others only score. */
const FROM_SHARE = 0.4;
const QUICK_SECONDS = 10;

export async function estimateTraining(
  workspace: Workspace,
  request: TrainRequest,
  task: Task,
): Promise<TrainEstimate> {
  const data = await openDetectorData(workspace, request, task);
  const rows = data.datasets.flatMap((dataset) => dataset.rows);
  const costs = costsOf(data.model, rows);
  const missing = costs.filter((_, index) => !data.cache.has(rowKey(data, rows[index]!)));
  const pace = await secondsPerCost(data, task);
  const { parameters, layers, heads } = data.model.info;
  // A small model's pass is mostly overhead, which says nothing about the machine's speed.
  const fitShare = Math.min(3, (FIT_WORK.token + FIT_WORK.head * layers * heads) / parameters);
  const fitting =
    QUICK_SECONDS + (request.quick ? 0 : (request.from === undefined ? 1 : FROM_SHARE) * fitShare * pace * sum(costs));
  return {
    rows: rows.length,
    cachedRows: rows.length - missing.length,
    seconds: Math.ceil(pace * sum(missing) + fitting),
  };
}
