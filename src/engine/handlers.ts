import type { Method, Params, Result } from '../protocol/messages';
import type { Task } from './core/task';
import type { Workspace } from './inference/workspace';

/** A table of functions that answer requests. */
export type Handlers = {
  [M in Method]: (workspace: Workspace, params: Params<M>, task: Task) => Result<M> | Promise<Result<M>>;
};
