// Zero ablation: the same run with one head's output set to zero.

import type { Edit } from '../../protocol/edits';
import type { Ablation, Params } from '../../protocol/messages';
import { rounded } from '../core/numbers';
import type { Task } from '../core/task';
import { regenerate } from '../inference/generate';
import { checkRun } from '../inference/limits';
import { withTrace } from '../inference/prefill';
import { ownSource } from '../inference/runs';
import type { Workspace } from '../inference/workspace';
import { pieceText } from '../text/transcript';
import { logprobsOf } from '../trace/trace';

export async function ablate(workspace: Workspace, request: Params<'ablate'>, task: Task): Promise<Ablation> {
  const { layer, head, answer } = request;
  const source = ownSource(request.source);
  const model = workspace.model(source.model);
  const { tokenizer } = model;
  const clean = await workspace.recall(source, task, [{ layer, head }]);
  checkRun(model, clean.length, 0, 2);
  const edits: Edit[] = [...(source.edits ?? []), { point: 'z', layer, head, op: 'zero' }];
  const network = await model.variant({ ...source, edits }, task);
  return withTrace(network, source.ids, task, async (trace, sequence) => ({
    layer,
    head,
    logprobs: [null, ...logprobsOf(trace).map((logprob) => rounded(logprob))],
    changes: trace.predictions
      .slice(0, -1)
      .flatMap(({ top: [best] }, position) =>
        best!.id === clean.predictions[position]!.top[0]!.id
          ? []
          : [{ token: position + 1, text: pieceText(tokenizer.bytes(best!.id)) }],
      ),
    answer: answer ? await regenerate(network, tokenizer, sequence, answer, task) : null,
  }));
}
