// Perturbation sensitivity ("fragile tokens"), adapted to text from "TARS: MinMax Token-Adaptive Preference Strategy for MLLM
// Hallucination Reduction", with the context in the image's role. The same answer is scored three times: as it was, with
// the question's least relevant words masked, and without the context.

import { InputError } from '../../protocol/errors';
import type { Params } from '../../protocol/messages';
import { sentencesOf, type TextRange } from '../../protocol/sentences';
import { answerRange, textOfRole, type Transcript } from '../../protocol/tokens';
import type { Fragility } from '../../protocol/uncertainty';
import { dot, largest, range, rounded } from '../core/numbers';
import type { Task } from '../core/task';
import { modelSource } from '../inference/runs';
import type { Workspace } from '../inference/workspace';
import type { Encoder } from '../model/encoder';
import type { Tokenizer } from '../text/tokenizer';
import { splitPrompt, splitWords } from '../text/words';

const OMEGA = 0.1;
const MAX_MASKED_FRACTION = 0.2;
/** A token is marked `wording` if masking lowers its log-probability by more than this. */
const WORDING_THRESHOLD = Math.LN2;
/** It is marked `source` if removing the context lowers its log-probability by less than this. */
const SOURCE_THRESHOLD = 0.1;

/** The indices of the floor(omega / margin) + 1 least relevant words, up to `max`. The margin is between the top two. */
export function leastRelevant(relevance: readonly number[], max: number, omega = OMEGA): number[] {
  const order = range(relevance.length).sort((a, b) => relevance[a]! - relevance[b]!);
  const margin = relevance[order.at(-1)!]! - (relevance[order.at(-2)!] ?? -Infinity);
  return order.slice(0, Math.min(max, Math.floor(omega / margin) + 1));
}

/** A word's relevance is its largest cosine with a sentence of `anchor`. */
export async function wordsToMask(
  encoder: Encoder,
  text: string,
  question: TextRange,
  anchor: string,
  task: Task,
): Promise<TextRange[]> {
  const words = splitWords(text.slice(question.start, question.end), question.start).map(({ start, end }) => ({
    start,
    end,
  }));
  const sentences = await encoder.embed(
    sentencesOf(anchor).map(({ start, end }) => anchor.slice(start, end)),
    task,
  );
  const embeddings = await encoder.embed(
    words.map(({ start, end }) => text.slice(start, end)),
    task,
  );
  const relevance = embeddings.map((embedding) =>
    largest([-1, ...sentences.map((sentence) => dot(embedding, sentence))]),
  );
  return leastRelevant(relevance, Math.ceil(MAX_MASKED_FRACTION * words.length))
    .sort((a, b) => a - b)
    .map((index) => words[index]!);
}

function overlaps({ start, end }: TextRange, ranges: readonly TextRange[]): boolean {
  return ranges.some((other) => start < other.end && end > other.start);
}

/** Decoders have no mask token, so an underscore stands in. The length stays the same. */
export function maskWords(
  tokenizer: Tokenizer,
  ids: readonly number[],
  { tokens }: Transcript,
  words: readonly TextRange[],
): number[] {
  const maskId = tokenizer.encode(' _').at(-1)!;
  return ids.map((id, at) => (tokens[at]!.role === 'prompt' && overlaps(tokens[at]!, words) ? maskId : id));
}

export async function findFragile(workspace: Workspace, request: Params<'fragility'>, task: Task): Promise<Fragility> {
  const [run, transcript] = [modelSource(request.source), request.report];
  const { ids } = run;
  const { text, tokens } = transcript;
  const answer = answerRange(transcript);
  if (!answer) throw new InputError('Fragile tokens are those of an answer, and this run has none.');
  const model = workspace.modelOf(run);
  const { question, context } = splitPrompt(transcript, request.context);
  const anchor =
    context.map(({ start, end }) => text.slice(start, end)).join('\n') || textOfRole(transcript, 'response');
  const perturbed = await wordsToMask(workspace.encoder(request.encoder), text, question, anchor, task);
  const prompt = ids.slice(0, answer.first);
  const score = (before: number[], pass: number): Promise<number[]> =>
    workspace.logprobs(
      model,
      before,
      ids.slice(answer.first, answer.first + answer.count),
      task.within('Reading the answer again', pass, 3),
      { variant: run },
    );
  const [original, withMask] = [
    await score(prompt, 0),
    await score(maskWords(model.tokenizer, prompt, transcript, perturbed), 1),
  ];
  const isKept = (at: number): boolean => tokens[at]!.role !== 'prompt' || !overlaps(tokens[at]!, context);
  const withoutContext =
    context.length > 0
      ? await score(
          prompt.filter((_, at) => isKept(at)),
          2,
        )
      : undefined;

  // Only the start of a new content word can ignore the source: the rest of an answer follows from grammar and the question.
  const asked = new Set(splitWords(text.slice(question.start, question.end)).map(({ stem }) => stem));
  const origin = tokens[answer.first]!.start;
  const claims = splitWords(text.slice(origin), origin).filter(({ content, stem }) => content && !asked.has(stem));
  const starts = claims.map(({ start }) => ({ start, end: start + 1 }));
  return {
    perturbed,
    hasContext: withoutContext !== undefined,
    tokens: original.map((logprob, at) => {
      const [wording, source] = [logprob - withMask[at]!, withoutContext ? logprob - withoutContext[at]! : null];
      const ignores = source !== null && source < SOURCE_THRESHOLD && overlaps(tokens[answer.first + at]!, starts);
      return {
        token: answer.first + at,
        wording: rounded(wording, 4),
        source: source && rounded(source, 4),
        marks: [...(wording > WORDING_THRESHOLD ? ['wording' as const] : []), ...(ignores ? ['source' as const] : [])],
      };
    }),
  };
}
