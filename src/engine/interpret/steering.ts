// Steering: a vector added to the residual stream at every position, beside the plain run and a random direction.

import { basename } from 'node:path';
import type { Steering, SteeringOptions } from '../../protocol/causal';
import type { Edit } from '../../protocol/edits';
import { InputError } from '../../protocol/errors';
import {
  DEFAULT_MAX_NEW_TOKENS,
  type AnalyzeRequest,
  type ModelSource,
  type Params,
  type Variant,
} from '../../protocol/messages';
import { klDivergence } from '../compare/divergence';
import { dot, mean, median, range, requireWhole, rounded } from '../core/numbers';
import { gaussian, seededRandom } from '../core/random';
import type { Task } from '../core/task';
import type { AnyModel } from '../inference/choose-model';
import { parseEdits } from '../inference/edits';
import { checkRun } from '../inference/limits';
import { prefill } from '../inference/prefill';
import { modelSource, promptIdsOf } from '../inference/runs';
import { TracedSequence } from '../inference/sequence';
import { fileKey, type Workspace } from '../inference/workspace';
import { readControlVector, writeControlVector, type Directions } from '../model/control-vector';
import { withPrefix } from '../text/tokenizer';
import { readActivations } from './activations';
import { continueGreedily, type Continued } from './continuation';

const USUAL_SHARE = 0.3;

/** What does not depend on the strength, kept so that dragging it costs two answers and no more. */
interface Prepared {
  key: string;
  directions: Directions;
  warnings: string[];
  /** The share of the residual stream's norm that a strength of 1 adds. */
  unitShare: number;
  plain: Continued;
}

const prepared = new WeakMap<AnyModel, Prepared>();

function normOf(vector: Float32Array): number {
  return Math.sqrt(dot(vector, vector));
}

function scaled(directions: Directions, strength: number): Directions {
  return new Map([...directions].map(([layer, vector]) => [layer, vector.map((value) => strength * value)]));
}

function editsOf(directions: Directions, strength: number): Edit[] {
  if (!Number.isFinite(strength)) throw new InputError(`The strength must be a number, not ${strength}.`);
  return [...scaled(directions, strength)].flatMap(([layer, vector]): Edit[] =>
    strength === 0
      ? []
      : [{ point: 'resid_post', layer, op: 'add', values: Array.from(vector, (value) => rounded(value, 9)) }],
  );
}

/** Answers a request with its control-vector files turned into edits. Several add up. */
export async function withSteering<Request extends Pick<AnalyzeRequest, 'model' | 'steer' | keyof Variant>, Answer>(
  workspace: Workspace,
  request: Request,
  task: Task,
  answer: (workspace: Workspace, request: Request, task: Task) => Promise<Answer>,
  warningsOf: (answer: Answer) => string[],
): Promise<Answer> {
  if (!request.steer?.length) return answer(workspace, request, task);
  const given = parseEdits(request.edits ?? []);
  const { info } = workspace.open(request.model, { ...request, edits: given });
  const read = request.steer.map(({ file, strength = 1 }) => ({ ...readControlVector(file, info), strength }));
  const edits = [...given, ...read.flatMap(({ directions, strength }) => editsOf(directions, strength))];
  const result = await answer(workspace, { ...request, edits }, task);
  warningsOf(result).push(...read.flatMap(({ warnings }) => warnings));
  return result;
}

/** The mean of the positive examples' last-token states, less that of the negative ones. Examples get no chat template. */
async function meanDifference(
  model: AnyModel,
  source: ModelSource,
  options: Exclude<SteeringOptions, { file: string }>,
  task: Task,
): Promise<Directions> {
  const { layers, width } = model.info;
  const layer = requireWhole('The layer', options.layer ?? Math.floor(layers / 2), 0, layers - 1);
  const network = await model.variant(source, task);
  const lists = (['positive', 'negative'] as const).map((side) => {
    const examples = (options[side] ?? []).filter((text) => text.trim() !== '');
    if (examples.length === 0) throw new InputError(`A steering vector needs at least one ${side} example.`);
    return examples.map((text) => ({ text, weight: (side === 'positive' ? 1 : -1) / examples.length }));
  });
  const sums = new Float64Array(width);
  for (const [at, { text, weight }] of lists.flat().entries()) {
    const { tokenizer } = model;
    let ids = withPrefix(tokenizer, tokenizer.encode(text));
    // Position 0 is a sink, whose state would drown the other examples.
    if (ids.length < 2) ids = [tokenizer.bos ?? tokenizer.eos ?? tokenizer.encode('\n')[0]!, ...ids];
    checkRun(model, ids.length, 0, 2);
    const own = task.within('Reading the examples', at, lists.flat().length);
    const [states] = await readActivations(network, ids, [{ point: 'resid_post', layer }], own);
    states!.subarray(-width).forEach((value, channel) => (sums[channel]! += weight * value));
  }
  const vector = Float32Array.from(sums);
  if (normOf(vector) < 1e-6)
    throw new InputError('The two lists of examples give the same states, so there is no direction between them.');
  return new Map([[layer, vector]]);
}

function randomLike(directions: Directions): Directions {
  const random = seededRandom(0);
  return new Map(
    [...directions].map(([layer, vector]) => {
      const noise = vector.map(() => gaussian(random));
      const scale = normOf(vector) / normOf(noise);
      return [layer, noise.map((value) => scale * value)];
    }),
  );
}

export async function steer(workspace: Workspace, request: Params<'steer'>, task: Task): Promise<Steering> {
  const [source, ids] = [modelSource(request.source), promptIdsOf(request)];
  const model = workspace.modelOf(source);
  const limit = requireWhole('The number of new tokens', request.maxNewTokens ?? DEFAULT_MAX_NEW_TOKENS, 1);
  if (request.share !== undefined && request.strength !== undefined)
    throw new InputError('Give a share or a strength, not both.');
  checkRun(model, ids.length, limit, 2);
  const plainNetwork = await model.variant(source, task);
  const answer = async (stage: string, edits: Edit[]): Promise<Continued> => {
    const own = task.within(stage, 0, 0);
    const network = await model.variant({ ...source, edits: [...(source.edits ?? []), ...edits] }, own);
    const sequence = TracedSequence.create(network, ids, ids.length + limit);
    try {
      await prefill(network, sequence, own, { end: ids.length - 1 });
      return await continueGreedily(network, model.tokenizer, sequence, ids.length, limit, own);
    } finally {
      sequence.dispose();
    }
  };

  const origin =
    'file' in request ? { file: basename(request.file) } : { positive: request.positive, negative: request.negative };
  const key = JSON.stringify([source, limit, origin, 'file' in request ? fileKey(request.file) : request.layer]);
  if (prepared.get(model)?.key !== key) {
    const { directions, warnings } =
      'file' in request
        ? readControlVector(request.file, model.info)
        : { directions: await meanDifference(model, source, request, task), warnings: [] };
    const places = [...directions.keys()].map((layer) => ({ point: 'resid_post' as const, layer }));
    const [streams, { width }] = [await readActivations(plainNetwork, source.ids, places, task), model.info];
    const shares = [...directions.values()].map((vector, at) => {
      const norms = range(source.ids.length).map((row) =>
        normOf(streams[at]!.subarray(row * width, (row + 1) * width)),
      );
      return normOf(vector) / median(norms.length > 1 ? norms.slice(1) : norms);
    });
    prepared.set(model, {
      key,
      directions,
      warnings,
      unitShare: mean(shares),
      plain: await answer('Writing the plain answer', []),
    });
  }
  const { directions, warnings, unitShare, plain } = prepared.get(model)!;
  const strength =
    request.strength ??
    (request.share === undefined && 'file' in request ? 1 : (request.share ?? USUAL_SHARE) / unitShare);
  const outcomeOf = async (stage: string, own: Directions): Promise<Steering['steered']> => {
    const { text, logits } = strength === 0 ? plain : await answer(stage, editsOf(own, strength));
    return { answer: text, kl: rounded(klDivergence(plain.logits, logits), 4) };
  };
  const steered = await outcomeOf('Writing the steered answer', directions);
  if (request.save !== undefined) await writeControlVector(request.save, scaled(directions, strength || 1), model.info);
  return {
    ...origin,
    layers: [...directions.keys()],
    strength: rounded(strength),
    share: rounded(strength * unitShare, 4),
    plain: plain.text,
    steered,
    random: await outcomeOf('Writing with a random direction', randomLike(directions)),
    warnings,
  };
}
