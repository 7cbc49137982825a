// What another mechanism would do in a run as a whole.

import { InputError } from '../../protocol/errors';
import { describeLayers, mechanismLabel } from '../../protocol/mechanisms';
import type { Params } from '../../protocol/messages';
import type { SwapRow, Swaps } from '../../protocol/report';
import { divergences } from '../compare/divergence';
import { mean, range, rounded } from '../core/numbers';
import type { Task } from '../core/task';
import { measureActivations } from '../diagnostics/activations';
import { measureHeads } from '../diagnostics/heads';
import { measureSinks } from '../diagnostics/sinks';
import { regenerate } from '../inference/generate';
import { collect } from '../inference/hooks';
import { checkRun } from '../inference/limits';
import { logitSource } from '../inference/logits';
import { withTrace } from '../inference/prefill';
import { modelSource } from '../inference/runs';
import { TracedSequence } from '../inference/sequence';
import type { Workspace } from '../inference/workspace';
import { logprobsOf, type Trace } from '../trace/trace';
import { swapped } from '../transformer/attention/swap';

/** Runs the text with the model's own attention and then with each swap. */
export async function compareSwaps(workspace: Workspace, request: Params<'swaps'>, task: Task): Promise<Swaps> {
  const { names, layers, answer } = request;
  const { model: path, ids, adapter, edits } = modelSource(request.source);
  const model = workspace.model(path);
  if (ids.length < 2) throw new InputError('A comparison needs a text of at least two tokens.');
  checkRun(model, ids.length, 0, 2);
  const own = await model.variant({ adapter, edits }, task);
  const networks = [own, ...names.map((name) => ({ ...own, config: swapped(own.config, { name, layers }) }))];
  const rows: SwapRow[] = [];
  let original: { finals: Float32Array; argmax: number[] } | undefined;
  for (const [index, network] of networks.entries()) {
    const name = names[index - 1] ?? null;
    const quiet = task.within(
      name === null ? 'Running the original' : `Running ${mechanismLabel(name)} in ${describeLayers(layers)}`,
      index,
      networks.length,
    );
    const finals = new Float32Array(ids.length * own.config.dModel);
    const describe = async (trace: Trace, sequence: TracedSequence): Promise<SwapRow> => {
      const argmax = trace.predictions.slice(0, -1).map(({ top }) => top[0]!.id);
      original ??= { finals, argmax };
      const gaps =
        index > 0
          ? await divergences(logitSource([own, original.finals]), logitSource([own, finals]), argmax.length, quiet)
          : [];
      return {
        name,
        perplexity: rounded(Math.exp(-mean(logprobsOf(trace)))),
        kl: index > 0 ? rounded(mean(gaps.map(({ kl }) => kl))) : 0,
        changed: range(argmax.length).filter((row) => argmax[row] !== original!.argmax[row]).length,
        sinkRate: rounded(measureSinks(trace).rate),
        sparsity: rounded(mean(measureHeads(trace).sparsity.flat())),
        kurtosis: measureActivations(trace).kurtosis,
        answer: answer ? await regenerate(network, model.tokenizer, sequence, answer, quiet) : null,
      };
    };
    rows.push(await withTrace(network, ids, quiet, describe, [collect({ point: 'final_norm' }, finals)]));
  }
  return { layers, rows };
}
