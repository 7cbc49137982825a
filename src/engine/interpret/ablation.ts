// Ablation: the same run without some heads, neurons or layers, a massive activation or a sink, beside the run as it is.

import { ABLATION_METHODS, siteSchema, type Ablation, type AblationMethod, type Site } from '../../protocol/causal';
import type { Edit } from '../../protocol/edits';
import { InputError } from '../../protocol/errors';
import type { Params } from '../../protocol/messages';
import { mean, range, rounded } from '../core/numbers';
import type { Task } from '../core/task';
import { measureSinks } from '../diagnostics/sinks';
import { checkRun } from '../inference/limits';
import { prefill } from '../inference/prefill';
import { modelSource, ownSource } from '../inference/runs';
import { TracedSequence } from '../inference/sequence';
import type { Workspace } from '../inference/workspace';
import { logprobsOf } from '../trace/trace';
import { meanEdits, resampleEdits, targetsOf, valuesOf, type Values } from './ablation-edits';
import { readActivations } from './activations';
import { continueGreedily, type Continued } from './continuation';
import { chooseRivals, probabilityOf, tokenOf } from './contrast';
import { againstIdsOf, promptIdsWith } from './second-prompt';

const CONTINUATION_TOKENS = 24;
/** The tokens that run before the sink goes. If it were gone from the start, the next token would become the sink at no cost. */
const BEFORE_EVICTION = 4;

type Outcome = Continued & { loss: number | null; likeliest: number[]; sinkRate: number };

function parseSites(given: unknown): Site[] {
  const { data, error } = siteSchema.array().min(1).safeParse(given);
  if (data) return data;
  const { path, message } = error.issues[0]!;
  throw new InputError(`${['sites', ...path.map(String)].join('.')} is not valid. ${message}.`);
}

function methodsOf({ methods, against }: Params<'ablation'>): AblationMethod[] {
  const unknown = methods?.find((method) => !ABLATION_METHODS.includes(method));
  if (unknown) throw new InputError(`There is no ablation "${unknown}". There are: ${ABLATION_METHODS.join(', ')}.`);
  if (methods?.includes('resample') && against === undefined) throw new InputError('Resampling needs a second prompt.');
  return methods ?? ABLATION_METHODS.filter((method) => method !== 'resample' || against !== undefined);
}

export async function ablation(workspace: Workspace, request: Params<'ablation'>, task: Task): Promise<Ablation> {
  const [sites, methods, token] = [parseSites(request.sites), methodsOf(request), tokenOf(request, request)];
  const { against, references = [] } = request;
  const removesSink = sites.some(({ kind }) => kind === 'sink');
  const source = (removesSink ? ownSource : modelSource)(request.source);
  const model = workspace.modelOf(source);
  const [{ tokenizer }, { ids }] = [model, source];
  const limit = Math.max(1, Math.min(CONTINUATION_TOKENS, model.info.contextLength - token));
  checkRun(model, token, Math.max(limit, ids.length - token), 2);
  const againstIds = against === undefined ? [] : againstIdsOf(tokenizer, request, against, token);
  const plain = await model.variant(source, task);
  const targets = sites.flatMap((site) => targetsOf(plain, site, ids.length));

  /** [target] */
  const read = async (text: readonly number[], own = targets): Promise<Values[]> => {
    checkRun(model, text.length, 0, 2);
    const activations = await readActivations(plain, text, own, task);
    return own.map((target, at) => valuesOf(plain, target, activations[at]!, text.length));
  };
  const editsOf = async (method: AblationMethod): Promise<Edit[]> => {
    if (method === 'zero') return targets.map((target) => ({ ...target, op: 'zero' }));
    // Only what comes before the token is resampled, so that the continuation is the model's own.
    if (method === 'resample')
      return (await read(againstIds.slice(0, token))).flatMap((own, at) => resampleEdits(targets[at]!, own));
    const texts = [await read(ids)];
    for (const prompt of references) texts.push(await read(promptIdsWith(tokenizer, request, prompt)));
    const promptLength = references.length > 0 ? promptIdsWith(tokenizer, request).length : 0;
    return targets.flatMap((target, at) =>
      meanEdits(
        target,
        texts[0]![at]!,
        texts.slice(1).map((text) => text[at]!),
        promptLength,
      ),
    );
  };
  const outcomeOf = async (edits: Edit[], step: number): Promise<Outcome> => {
    const own = task.within('Ablating', step, methods.length + 1);
    const network = await model.variant({ ...source, edits: [...(source.edits ?? []), ...edits] }, own);
    const sequence = TracedSequence.create(network, ids, ids.length + limit);
    try {
      await prefill(network, sequence, own);
      const { trace } = sequence;
      return {
        loss: ids.length > 1 ? rounded(-mean(logprobsOf(trace))) : null,
        likeliest: trace.predictions.map(({ top }) => top[0]!.id),
        sinkRate: measureSinks(trace).rate,
        ...(await continueGreedily(network, tokenizer, sequence, token, limit, own)),
      };
    } finally {
      sequence.dispose();
    }
  };

  const outcomes = [await outcomeOf([], 0)];
  const rivals = chooseRivals(tokenizer, ids, token, outcomes[0]!.logits, request);
  const streams = range(removesSink ? model.info.layers : 0).map((layer) => ({ point: 'resid_post' as const, layer }));
  const opening = removesSink
    ? await read(ids.slice(0, Math.max(1, Math.min(BEFORE_EVICTION, token - 1))), streams)
    : [];
  const held = opening.flatMap((values, layer) => resampleEdits(streams[layer]!, values));
  for (const method of methods) outcomes.push(await outcomeOf([...held, ...(await editsOf(method))], outcomes.length));
  const rows = outcomes.map(({ logits, loss, likeliest, sinkRate, text }, at) => ({
    method: methods[at - 1] ?? null,
    metric: rounded(logits[rivals.targetId]! - logits[rivals.foilId]!),
    probability: probabilityOf(logits, rivals.targetId),
    loss,
    changed: likeliest.filter((id, position) => id !== outcomes[0]!.likeliest[position]).length,
    sinkRate,
    continuation: text,
  }));
  return { ...rivals, metric: rows[0]!.metric, sites, against, references: references.length, rows };
}
