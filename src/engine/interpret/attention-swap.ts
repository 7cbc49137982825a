// What another mechanism would do in a run: to one head's map, and to the whole run.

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
import { logprobsOf, withTrace } from '../inference/forward';
import { answerAgain } from '../inference/generate';
import { checkRun } from '../inference/limits';
import { modelSource, type Workspace } from '../inference/workspace';
import type { Trace } from '../trace/trace';
import { swapped } from '../transformer/attention/swap';

/** Runs the text with the model's own attention and then with each swap. */
export async function compareSwaps(workspace: Workspace, request: Params<'swaps'>, task: Task): Promise<Swaps> {
  const { names, layers, answer } = request;
  const { model: path, ids, adapter } = modelSource(request.source);
  const model = workspace.model(path);
  if (ids.length < 2) throw new InputError('A comparison needs a text of at least two tokens.');
  checkRun(model, ids.length, 0, 2);
  const own = await model.variant({ adapter }, task);
  const networks = [own, ...names.map((name) => ({ ...own, config: swapped(own.config, { name, layers }) }))];
  const rows: SwapRow[] = [];
  let original: { finals: Float32Array; favourites: number[] } | undefined;
  for (const [index, network] of networks.entries()) {
    const name = names[index - 1] ?? null;
    const quiet = task.within(
      name === null ? 'Running the original' : `Running ${mechanismLabel(name)} in ${describeLayers(layers)}`,
      index,
      networks.length,
    );
    const finals = new Float32Array(ids.length * own.config.dModel);
    const keepFinals = (trace: Trace): void => {
      trace.observeFinal = (first, states) => finals.set(states, first * own.config.dModel);
    };
    const describe = async (trace: Trace): Promise<SwapRow> => {
      const favourites = trace.predictions.slice(0, -1).map(({ top }) => top[0]!.id);
      original ??= { finals, favourites };
      const gaps = index > 0 ? await divergences([own, original.finals], [own, finals], favourites.length, quiet) : [];
      return {
        name,
        perplexity: rounded(Math.exp(-mean(logprobsOf(trace)))),
        kl: index > 0 ? rounded(mean(gaps.map(({ kl }) => kl))) : 0,
        changed: range(favourites.length).filter((row) => favourites[row] !== original!.favourites[row]).length,
        sinkRate: rounded(measureSinks(trace).rate),
        sparsity: rounded(mean(measureHeads(trace).sparsity.flat())),
        kurtosis: measureActivations(trace).kurtosis,
        answer: answer ? await answerAgain(network, model.tokenizer, trace, answer, quiet) : null,
      };
    };
    rows.push(await withTrace(network, ids, quiet, describe, keepFinals));
  }
  return { layers, rows };
}
