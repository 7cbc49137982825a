// Retrieval of evidence: for each sentence of an answer, the closest sentences of the context, by the sentence encoder. On
// request a cross-encoder reranks the top k, or the language model does, which is far slower. None of them checks truth.

import { z } from 'zod';
import type { Evidence } from '../../protocol/comparison';
import { InputError } from '../../protocol/errors';
import { plural } from '../../protocol/format';
import type { Params, Variant } from '../../protocol/messages';
import { sentencesOf, type TextRange } from '../../protocol/sentences';
import { answerRange } from '../../protocol/tokens';
import { dot, largestIndices, mean, rounded, softmaxOf } from '../core/numbers';
import type { Task } from '../core/task';
import type { AnyModel } from '../inference/choose-model';
import { modelSource } from '../inference/runs';
import type { Workspace } from '../inference/workspace';
import { ArtifactFormat } from '../model/artifact';
import type { Encoder, PairReading } from '../model/encoder';
import { identitySchema } from '../model/fingerprint';
import { withPrefix } from '../text/tokenizer';
import { splitPrompt } from '../text/words';

export const RERANK_TOP_K = 8;
export const COSINE_TEMPERATURE = 0.07;
/** For showing the language model's scores as probabilities. */
const RERANK_TEMPERATURE = 0.25;
const SHOWN = 3;

/**
 * The "map": a projection head for each side. `claims` and `passages` each hold a W of [d x d], for x + W x, or with
 * `dimensions` a W of [dimensions x d], for W x.
 */
export const PROJECTION_FILES = new ArtifactFormat(
  'map',
  1,
  identitySchema.extend({ encoder: z.string(), dimensions: z.number().int().positive().optional() }),
  'headlight evidence train',
);

export function applyProjection(
  embedding: Float32Array,
  weight: Float32Array | undefined,
  dimensions?: number,
): Float32Array {
  if (!weight) return embedding;
  if (weight.length !== embedding.length * (dimensions ?? embedding.length))
    throw new InputError('The map was trained with another sentence encoder.');
  const projected = (dimensions ? new Float32Array(dimensions) : embedding).map(
    (value, row) => value + dot(embedding, weight.subarray(row * embedding.length)),
  );
  const norm = Math.sqrt(dot(projected, projected)) || 1;
  return projected.map((value) => value / norm);
}

/** A cross-encoder on a claim and each passage. Its one logit is the log-odds that the passage is relevant. */
export async function crossEncode(
  reranker: Encoder,
  claim: string,
  passages: readonly string[],
  task: Task,
): Promise<PairReading[]> {
  if (reranker.labels.length !== 1)
    throw new InputError(
      `${reranker.folder} is not a reranker: it has ${plural(reranker.labels.length, 'output label')}, and a reranker has one.`,
    );
  await task.yieldOrCancel();
  return reranker.readPairs(passages.map((passage) => [claim, passage]));
}

/** The language model as a reranker (`--slow`): how much each passage raises the claim's mean log-probability per token. */
export async function rerankScores(
  workspace: Workspace,
  model: AnyModel,
  claim: string,
  passages: readonly string[],
  task: Task,
  variant?: Variant,
): Promise<number[]> {
  const { tokenizer } = model;
  const claimIds = tokenizer.encode(claim);
  const logprobs: number[] = [];
  for (const passage of ['', ...passages]) {
    const context = withPrefix(tokenizer, tokenizer.encode(`${passage}\n`));
    logprobs.push(mean(await workspace.logprobs(model, context, claimIds, task, { variant })));
  }
  return logprobs.slice(1).map((logprob) => logprob - logprobs[0]!);
}

export async function findEvidence(workspace: Workspace, request: Params<'evidence'>, task: Task): Promise<Evidence> {
  const { report: transcript, slow } = request;
  const source = modelSource(request.source);
  if (slow && request.reranker !== undefined)
    throw new InputError('Rerank with the cross-encoder or with the model, not with both.');
  const { text, tokens } = transcript;
  const answer = answerRange(transcript);
  if (!answer) throw new InputError('Evidence is found for the sentences of an answer, and this run has none.');
  const within = ({ start, end }: TextRange): TextRange[] =>
    sentencesOf(text.slice(start, end)).map((sentence) => ({
      start: start + sentence.start,
      end: start + sentence.end,
    }));
  const textOf = ({ start, end }: TextRange): string => text.slice(start, end);
  const passages = splitPrompt(transcript, request.context).context.flatMap(within);
  if (passages.length === 0)
    throw new InputError(
      'The prompt has no context to find evidence in. Put the source text before or after the question.',
    );
  const claims = within({ start: tokens[answer.first]!.start, end: tokens[answer.first + answer.count - 1]!.end });
  const [model, encoder] = [workspace.modelOf(source), workspace.encoder(request.encoder)];
  const { path } = PROJECTION_FILES.find(await model.identity(task), request.map);
  const map = path === undefined ? undefined : PROJECTION_FILES.read(path);
  const [projection, dimensions] = [map?.parameters, map?.description.dimensions];
  const reranker = request.reranker === undefined ? undefined : workspace.encoder(request.reranker);
  const embeddings = (await encoder.embed(passages.map(textOf), task)).map((embedding) =>
    applyProjection(embedding, projection?.passages, dimensions),
  );
  const sentences: Evidence['sentences'] = [];
  for (const claim of claims) {
    await task.advance('Finding evidence', sentences.length, claims.length);
    const embedding = applyProjection((await encoder.embed([textOf(claim)], task))[0]!, projection?.claims, dimensions);
    const cosines = embeddings.map((other) => dot(embedding, other));
    const shortlist = largestIndices(cosines, RERANK_TOP_K);
    const texts = shortlist.map((at) => textOf(passages[at]!));
    const [scores, temperature] = reranker
      ? [(await crossEncode(reranker, textOf(claim), texts, task)).map(({ logits }) => logits[0]!), 1]
      : slow
        ? [await rerankScores(workspace, model, textOf(claim), texts, task.silent(), source), RERANK_TEMPERATURE]
        : [shortlist.map((at) => cosines[at]!), COSINE_TEMPERATURE];
    const probs = softmaxOf(scores, temperature);
    const evidence = largestIndices(scores, SHOWN).map((at) => ({
      passage: shortlist[at]!,
      score: rounded(scores[at]!, 4),
      share: rounded(probs[at]!, 4),
    }));
    sentences.push({ ...claim, evidence });
  }
  const retriever = `${encoder.name}${projection ? ' with a trained map' : ''}`;
  const second = slow ? `the log-probability that ${model.info.name} gains` : reranker?.name;
  return {
    scorer: second ? `${second}, on a shortlist by ${retriever}` : `the cosine under ${retriever}`,
    passages,
    sentences,
  };
}
