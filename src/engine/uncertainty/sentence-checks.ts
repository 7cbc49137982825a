// The two checks of a sentence that a small model can afford: the trained token scores, and resampling its names and numbers.

import { formatPercent } from '../../protocol/format';
import { sentencesOf } from '../../protocol/sentences';
import { riskySpans } from '../../protocol/tokens';
import type { Guard } from '../../protocol/uncertainty';
import { entropyOf, range } from '../core/numbers';
import { seedOf } from '../core/random';
import { withLexicalFeatures } from '../detectors/detector';
import { DEFAULT, type DetectorSet } from '../detectors/detector-set';
import { extractFeatures } from '../detectors/features';
import { scoreAnswer } from '../detectors/risk';
import { samplingPolicy, type Completer } from '../inference/completions';
import type { RenderedPrompt } from '../text/prompt';
import { pieceText, TranscriptBuilder } from '../text/transcript';
import { splitWords } from '../text/words';
import { clusterAnswers, type Judge } from './judge';

export interface Sentence {
  ids: number[];
  text: string;
}

export interface CheckResult {
  /** One for each claim that failed. */
  reasons: string[];
  /** False if the sentence has no claim to check. */
  checked: boolean;
  /** The sentence without those claims, if any other is left. */
  rewrite?: string;
}

/** Sees the accepted text, and never a rejected sentence. */
export type Check = (accepted: Sentence, candidate: Sentence) => Promise<CheckResult>;

export interface CheckInputs {
  completer: Completer;
  prompt: string;
  /** The prompt's tokens. */
  ids: number[];
  strictness: Guard['strictness'];
}

const MAX_RISK = { lenient: 0.7, balanced: 0.5, strict: 0.3 };
/** In nats, over the claim and five samples: 5 to 1 gives 0.45, 4 to 2 gives 0.64, and 3 to 2 to 1 gives 1.01. */
const MAX_ENTROPY = { lenient: 1.3, balanced: 0.9, strict: 0.5 };
const RESAMPLES = 5;
const RESAMPLE_TEMPERATURE = 0.7;
const RESAMPLE_TOKENS = 8;

interface Entity {
  start: number;
  end: number;
}

export type Failure = Entity & { reason: string };

/**
 * Named entities by rule: numbers, and spans of capitalised words, that `known` lacks. A capital that only opens a
 * sentence is none.
 */
export function entitiesOf(text: string, known = ''): Entity[] {
  const seen = new Set(splitWords(known).map(({ stem }) => stem));
  const words = splitWords(text);
  const spans: (Entity & { isNew: boolean; size: number })[] = [];
  for (const word of words.filter(({ name, number }) => name || number)) {
    const [last, isNew] = [spans.at(-1), !seen.has(word.stem)];
    if (last && /^(\.? |-)$/.test(text.slice(last.end, word.start)))
      Object.assign(last, { end: word.end, isNew: last.isNew || isNew, size: last.size + 1 });
    else spans.push({ start: word.start, end: word.end, isNew, size: 1 });
  }
  const opens = ({ start, size }: (typeof spans)[number]): boolean =>
    start === words[0]!.start && size === 1 && !words[0]!.number && words.length > 2;
  return spans.filter((span) => span.isNew && !opens(span)).map(({ start, end }) => ({ start, end }));
}

/** Our stand-in for rewriting: the sentence up to the last clause boundary before its first failure, if a claim is left. */
export function checkResultOf(text: string, entities: readonly Entity[], failures: readonly Failure[]): CheckResult {
  const reasons = failures.map(({ start, end, reason }) => `“${text.slice(start, end)}”: ${reason}.`);
  const boundary =
    failures[0] && [...text.slice(0, failures[0].start).matchAll(/[,;] | (?=(and|but|which) )/g)].at(-1)?.index;
  const isLeft = boundary !== undefined && entities.some(({ end }) => end <= boundary);
  const rewrite = isLeft
    ? `${text
        .slice(0, boundary)
        .replace(/[,;\s]+$/, '')
        .trim()}.`
    : undefined;
  return { reasons, checked: entities.length + failures.length > 0, rewrite };
}

export function byTokenScores({ completer, prompt, ids, strictness }: CheckInputs, set: DetectorSet): Check {
  const { model, task } = completer;
  const bytes = (id: number): Uint8Array => model.tokenizer.bytes(id);
  const text = Buffer.concat(ids.map(bytes)).toString('utf8');
  const start = Math.max(0, text.lastIndexOf(prompt.trim()));
  const rendered: RenderedPrompt = {
    text,
    turns: [{ role: 'user', start, end: start + prompt.trim().length }],
    responseStart: text.length,
  };
  return async (accepted, candidate) => {
    const all = [...ids, ...accepted.ids, ...candidate.ids];
    const { trace } = await completer.prefill(all);
    const transcript = new TranscriptBuilder(bytes, rendered, ids);
    for (const id of all.slice(ids.length)) transcript.append(id, 'response');
    const risks = scoreAnswer(
      withLexicalFeatures((await extractFeatures(trace, transcript, (id) => pieceText(bytes(id)), task))!),
      set,
    )[DEFAULT]!.token!;
    const first = ids.length + accepted.ids.length;
    const tokens = transcript.tokens.map((token, at) => ({
      ...token,
      risk: at < first ? null : risks[at - ids.length]!,
    }));
    const origin = tokens[first]!.start;
    const failures = riskySpans({ text: transcript.text, tokens }, MAX_RISK[strictness]).map(
      ({ start, end, risk }) => ({
        start: Math.max(0, start - origin),
        end: end - origin,
        reason: `its risk is ${formatPercent(risk)}`,
      }),
    );
    const sentence = transcript.text.slice(origin);
    return { ...checkResultOf(sentence, entitiesOf(sentence, prompt), failures), checked: true };
  };
}

export interface Consistency {
  /** The discrete semantic entropy, with the claim counted as one more sample. */
  entropy: number;
  /** Whether the claim's cluster is the largest. */
  isPlurality: boolean;
  description: string;
}

export async function consistencyOf(
  judge: Judge,
  question: string,
  claim: string,
  answers: string[],
): Promise<Consistency> {
  const all = [claim, ...answers];
  const [claimCluster, ...others] = (await clusterAnswers(judge, question, all)) as [number[], ...number[][]];
  const rivals = others
    .sort((a, b) => b.length - a.length)
    .slice(0, 3)
    .map(([at]) => `“${all[at!]!}”`);
  return {
    entropy: entropyOf([claimCluster, ...others].map(({ length }) => length / all.length)),
    isPlurality: others.every(({ length }) => length < claimCluster.length),
    description: `${claimCluster.length - 1} of ${answers.length} samples agree; others say ${rivals.join(', ')}`,
  };
}

export function byResampling({ completer, prompt, ids, strictness }: CheckInputs, judge: Judge): Check {
  return async (accepted, { ids: sentenceIds, text }) => {
    const entities = entitiesOf(text, prompt + accepted.text);
    const failures: Failure[] = [];
    for (const entity of entities) {
      const before = sentenceIds.slice(
        0,
        sentenceIds.findIndex((_, at) => completer.detokenise(sentenceIds.slice(0, at + 1)).length > entity.start),
      );
      const seed = seedOf(prompt + accepted.text + text.slice(0, entity.start));
      const policies = range(RESAMPLES).map((index) =>
        samplingPolicy({ temperature: RESAMPLE_TEMPERATURE, topP: 1, seed: seed + index }),
      );
      const samples = await completer.complete([...ids, ...accepted.ids, ...before], policies, RESAMPLE_TOKENS);
      const answers = samples.map((sample) => {
        // The word before it keeps the sample's first word from counting as the opening of a sentence.
        const completion = `so ${sample.text.slice(0, sentencesOf(sample.text)[0]?.end).trim()}`;
        const { start = 3, end = completion.length } = entitiesOf(completion)[0] ?? {};
        return completion.slice(start, end);
      });
      const { entropy, isPlurality, description } = await consistencyOf(
        judge,
        prompt,
        text.slice(entity.start, entity.end),
        answers,
      );
      if (entropy > MAX_ENTROPY[strictness] || !isPlurality) failures.push({ ...entity, reason: description });
    }
    return checkResultOf(text, entities, failures);
  };
}
