// The evidence finder: for each sentence of an answer, the sentences of the context that it leans on. The sentence encoder
// ranks them. On request the model scores its shortlist, which is far slower and measured no better. Neither checks truth.

import { z } from 'zod';
import type { Evidence } from '../../protocol/comparison';
import { InputError } from '../../protocol/errors';
import type { Params, Variant } from '../../protocol/messages';
import { sentencesOf, type TextRange } from '../../protocol/sentences';
import { answerRange } from '../../protocol/tokens';
import { dot, largestIndices, mean, rounded, softmaxOf } from '../core/numbers';
import type { Task } from '../core/task';
import { modelSource } from '../inference/runs';
import type { Workspace } from '../inference/workspace';
import { ArtifactFormat } from '../model/artifact';
import { identitySchema } from '../model/fingerprint';
import type { Model } from '../model/model';
import { withPrefix } from '../text/tokenizer';
import { splitPrompt } from '../text/words';

export const CANDIDATES = 8;
export const COSINE_TEMPERATURE = 0.07;
/** For showing the model's scores as shares. */
const GAIN_TEMPERATURE = 0.25;
const SHOWN = 3;

/** Its `claims` and `passages` are each a square matrix, whose product with a vector is added to that vector. */
export const MAP_FILES = new ArtifactFormat(
  'map',
  1,
  identitySchema.extend({ encoder: z.string() }),
  'headlight evidence train',
);

export function mapped(vector: Float32Array, change: Float32Array | undefined): Float32Array {
  if (!change) return vector;
  if (change.length !== vector.length ** 2) throw new InputError('The map was trained with another sentence encoder.');
  const moved = vector.map((value, row) => value + dot(vector, change.subarray(row * vector.length)));
  const length = Math.sqrt(dot(moved, moved)) || 1;
  return moved.map((value) => value / length);
}

/** The slow scorer: how much each passage raises the claim's mean log-probability per token. */
export async function gainsOf(
  workspace: Workspace,
  model: Model,
  claim: string,
  passages: readonly string[],
  task: Task,
  variant?: Variant,
): Promise<number[]> {
  const { tokenizer } = model;
  const own = tokenizer.encode(claim);
  const logprobs: number[] = [];
  for (const passage of ['', ...passages]) {
    const context = withPrefix(tokenizer, tokenizer.encode(`${passage}\n`));
    logprobs.push(mean(await workspace.logprobs(model, context, own, task, { variant })));
  }
  return logprobs.slice(1).map((logprob) => logprob - logprobs[0]!);
}

export async function findEvidence(workspace: Workspace, request: Params<'evidence'>, task: Task): Promise<Evidence> {
  const { report: transcript, slow } = request;
  const source = modelSource(request.source);
  const { text, tokens } = transcript;
  const answer = answerRange(transcript);
  if (!answer) throw new InputError('Evidence is found for the sentences of an answer, and this run has none.');
  const within = ({ start, end }: TextRange): TextRange[] =>
    sentencesOf(text.slice(start, end)).map((own) => ({ start: start + own.start, end: start + own.end }));
  const spelled = ({ start, end }: TextRange): string => text.slice(start, end);
  const passages = splitPrompt(transcript, request.context).context.flatMap(within);
  if (passages.length === 0)
    throw new InputError(
      'The prompt has no context to find evidence in. Put the source text before or after the question.',
    );
  const claims = within({ start: tokens[answer.first]!.start, end: tokens[answer.first + answer.count - 1]!.end });
  const [model, encoder] = [workspace.model(source.model), workspace.encoder(request.encoder)];
  const { path } = MAP_FILES.find(await model.identity(task), request.map);
  const map = path === undefined ? undefined : MAP_FILES.read(path).parameters;
  const vectors = (await encoder.embed(passages.map(spelled), task)).map((vector) => mapped(vector, map?.passages));
  const sentences: Evidence['sentences'] = [];
  for (const claim of claims) {
    await task.advance('Finding evidence', sentences.length, claims.length);
    const vector = mapped((await encoder.embed([spelled(claim)], task))[0]!, map?.claims);
    const cosines = vectors.map((other) => dot(vector, other));
    const shortlist = largestIndices(cosines, CANDIDATES);
    const scores = slow
      ? await gainsOf(
          workspace,
          model,
          spelled(claim),
          shortlist.map((at) => spelled(passages[at]!)),
          task.silent(),
          source,
        )
      : shortlist.map((at) => cosines[at]!);
    const shares = softmaxOf(scores, slow ? GAIN_TEMPERATURE : COSINE_TEMPERATURE);
    const evidence = largestIndices(scores, SHOWN).map((at) => ({
      passage: shortlist[at]!,
      score: rounded(scores[at]!, 4),
      share: rounded(shares[at]!, 4),
    }));
    sentences.push({ ...claim, evidence });
  }
  const quick = `${encoder.name}${map ? ' with a trained map' : ''}`;
  return {
    scorer: slow
      ? `the log-probability that ${model.info.name} gains, on a shortlist by ${quick}`
      : `the cosine under ${quick}`,
    passages,
    sentences,
  };
}
