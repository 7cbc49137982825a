// Fragile tokens, our adaptation to text of the perturbation in "TARS: MinMax Token-Adaptive Preference Strategy for MLLM
// Hallucination Reduction". The context plays the image. The same answer is read three times: as it was, with the
// question's least relevant words blanked, and without the context.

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
const MOST_PERTURBED_SHARE = 0.2;
/** In nats. A token leans on the wording if blanking halves its probability, and ignores the source if losing that costs less than this. */
const [WORDING_LOSS, SOURCE_LOSS] = [Math.LN2, 0.1];

/** The places of the least relevant words. The closer the two most relevant are, the more there are, up to `most`. */
export function leastRelevant(relevance: readonly number[], most: number, omega = OMEGA): number[] {
  const order = range(relevance.length).sort((a, b) => relevance[a]! - relevance[b]!);
  const margin = relevance[order.at(-1)!]! - (relevance[order.at(-2)!] ?? -Infinity);
  return order.slice(0, Math.min(most, Math.floor(omega / margin) + 1));
}

/** A word's relevance is its largest cosine with a sentence of `anchor`. */
export async function wordsToBlank(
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
  const vectors = await encoder.embed(
    words.map(({ start, end }) => text.slice(start, end)),
    task,
  );
  const relevance = vectors.map((vector) => largest([-1, ...sentences.map((sentence) => dot(vector, sentence))]));
  return leastRelevant(relevance, Math.ceil(MOST_PERTURBED_SHARE * words.length))
    .sort((a, b) => a - b)
    .map((place) => words[place]!);
}

function overlaps({ start, end }: TextRange, ranges: readonly TextRange[]): boolean {
  return ranges.some((other) => start < other.end && end > other.start);
}

/** Decoders have no mask token, so an underscore stands in. The length stays the same. */
export function blanked(
  tokenizer: Tokenizer,
  ids: readonly number[],
  { tokens }: Transcript,
  words: readonly TextRange[],
): number[] {
  const blank = tokenizer.encode(' _').at(-1)!;
  return ids.map((id, at) => (tokens[at]!.role === 'prompt' && overlaps(tokens[at]!, words) ? blank : id));
}

export async function findFragile(workspace: Workspace, request: Params<'fragility'>, task: Task): Promise<Fragility> {
  const [run, transcript] = [modelSource(request.source), request.report];
  const { ids } = run;
  const { text, tokens } = transcript;
  const answer = answerRange(transcript);
  if (!answer) throw new InputError('Fragile tokens are those of an answer, and this run has none.');
  const model = workspace.model(run.model);
  const { question, context } = splitPrompt(transcript, request.context);
  const anchor =
    context.map(({ start, end }) => text.slice(start, end)).join('\n') || textOfRole(transcript, 'response');
  const perturbed = await wordsToBlank(workspace.encoder(request.encoder), text, question, anchor, task);
  const prompt = ids.slice(0, answer.first);
  const read = (before: number[], pass: number): Promise<number[]> =>
    workspace.logprobs(
      model,
      before,
      ids.slice(answer.first, answer.first + answer.count),
      task.within('Reading the answer again', pass, 3),
      { variant: run },
    );
  const [plain, reworded] = [
    await read(prompt, 0),
    await read(blanked(model.tokenizer, prompt, transcript, perturbed), 1),
  ];
  const isKept = (at: number): boolean => tokens[at]!.role !== 'prompt' || !overlaps(tokens[at]!, context);
  const unsourced =
    context.length > 0
      ? await read(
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
    hasContext: unsourced !== undefined,
    tokens: plain.map((logprob, at) => {
      const [wording, source] = [logprob - reworded[at]!, unsourced ? logprob - unsourced[at]! : null];
      const ignores = source !== null && source < SOURCE_LOSS && overlaps(tokens[answer.first + at]!, starts);
      return {
        token: answer.first + at,
        wording: rounded(wording, 4),
        source: source && rounded(source, 4),
        marks: [...(wording > WORDING_LOSS ? ['wording' as const] : []), ...(ignores ? ['source' as const] : [])],
      };
    }),
  };
}
