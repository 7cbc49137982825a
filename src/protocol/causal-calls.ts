// The engine's calls that ask why a run came out as it did.

import type { Call } from './call';
import type {
  Ablation,
  AblationOptions,
  ExplainOptions,
  Explanation,
  Pairs,
  PairsOptions,
  Patching,
  PatchOptions,
  Steering,
  SteeringOptions,
} from './causal';
import type { HookPoint } from './edits';

/** `Run` is an earlier run, as it goes back to the engine. */
export interface CausalCalls<Run extends { source: unknown }> {
  explain: Call<Run & ExplainOptions, Explanation>;
  /** The second stage of an explanation, for a caller that shows the first at once. */
  leaveOut: Call<Run & { token: number; target: number; foil: number }, Explanation['sentences']>;
  patch: Call<Run & PatchOptions, Patching>;
  patchPairs: Call<Run & PairsOptions, Pairs>;
  firstPair: Call<PairsOptions, { prompt: string; against: string; target?: string; foil?: string }>;
  ablation: Call<Run & AblationOptions, Ablation>;
  steer: Call<Run & SteeringOptions, Steering>;
  /** [position x features] */
  activations: Call<Pick<Run, 'source'> & { point: HookPoint; layer?: number }, Float32Array>;
}
