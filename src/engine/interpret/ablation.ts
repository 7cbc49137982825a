// Questions that need the model itself, not only its trace: the logit lens, and a run without one head.

import type { Ablation, Params } from '../../protocol/messages';
import { rounded } from '../core/numbers';
import type { Task } from '../core/task';
import { prefill } from '../inference/forward';
import { answerAgain } from '../inference/generate';
import { checkRun } from '../inference/limits';
import { modelSource, type Workspace } from '../inference/workspace';
import { pieceText } from '../text/transcript';
import { Trace } from '../trace/trace';

export async function ablate(
  workspace: Workspace,
  { source, layer, head, answer }: Params<'ablate'>,
  task: Task,
): Promise<Ablation> {
  const model = workspace.model(modelSource(source).model);
  const { tokenizer } = model;
  const { ids, shape, predictions } = await workspace.recall(source, task, [{ layer, head }]);
  checkRun(model, ids.length, 0, 2);
  const network = await model.variant(modelSource(source), task);
  const without = new Trace(shape, ids.length);
  without.silenced = { layer, head };
  try {
    await prefill(network, without, ids, ids.length - 1, task);
    const result: Ablation = {
      layer,
      head,
      logprobs: [null, ...without.predictions.map(({ logprob }) => rounded(logprob))],
      changes: without.predictions.flatMap(({ top: [best] }, row) =>
        best!.id === predictions[row]!.top[0]!.id
          ? []
          : [{ token: row + 1, text: pieceText(tokenizer.bytes(best!.id)) }],
      ),
      answer: null,
    };
    return answer ? { ...result, answer: await answerAgain(network, tokenizer, without, answer, task) } : result;
  } finally {
    without.dispose();
  }
}
