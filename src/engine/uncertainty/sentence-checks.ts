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
import { pieceText, TranscriptBuilder } from '../text/transcript';
import { splitWords } from '../text/words';
import { clusterAnswers, type Judge } from './judge';

export interface Sentence {
  ids: number[];
  text: string;
}

export interface Verdict {
  /** One for each claim that failed. */
  reasons: string[];
  /** False if the sentence has no claim to check. */
  checked: boolean;
  /** The sentence without those claims, if any other is left. */
  rewrite?: string;
}

/** Sees the accepted text, and never a rejected sentence. */
export type Check = (accepted: Sentence, candidate: Sentence) => Promise<Verdict>;

export interface Setting {
  speaker: Completer;
  prompt: string;
  /** The prompt's tokens. */
  ids: number[];
  strictness: Guard['strictness'];
}

const MOST_RISK = { lenient: 0.7, balanced: 0.5, strict: 0.3 };
/** In nats, over the claim and five samples: 5 to 1 gives 0.45, 4 to 2 gives 0.64, and 3 to 2 to 1 gives 1.01. */
const MOST_ENTROPY = { lenient: 1.3, balanced: 0.9, strict: 0.5 };
const RESAMPLES = 5;
const RESAMPLE_TEMPERATURE = 0.7;
const RESAMPLE_TOKENS = 8;

interface Entity {
  start: number;
  end: number;
}

/** Numbers, and runs of capitalised words, that `known` does not have. A word that opens a longer text is none by itself. */
export function entitiesOf(text: string, known = ''): Entity[] {
  const seen = new Set(splitWords(known).map(({ stem }) => stem));
  const words = splitWords(text);
  const runs: (Entity & { isNew: boolean; size: number })[] = [];
  for (const word of words.filter(({ name, number }) => name || number)) {
    const [last, isNew] = [runs.at(-1), !seen.has(word.stem)];
    if (last && /^(\.? |-)$/.test(text.slice(last.end, word.start)))
      Object.assign(last, { end: word.end, isNew: last.isNew || isNew, size: last.size + 1 });
    else runs.push({ start: word.start, end: word.end, isNew, size: 1 });
  }
  const opens = ({ start, size }: (typeof runs)[number]): boolean =>
    start === words[0]!.start && size === 1 && !words[0]!.number && words.length > 2;
  return runs.filter((run) => run.isNew && !opens(run)).map(({ start, end }) => ({ start, end }));
}

/** Our stand-in for rewriting: the sentence up to the last clause boundary before its first failure, if a claim is left. */
function verdictOn(
  text: string,
  entities: readonly Entity[],
  failures: readonly (Entity & { reason: string })[],
): Verdict {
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

export function byTokenScores({ speaker, prompt, ids, strictness }: Setting, set: DetectorSet): Check {
  const { model, task } = speaker;
  const bytes = (id: number): Uint8Array => model.tokenizer.bytes(id);
  const text = Buffer.concat(ids.map(bytes)).toString('utf8');
  const promptStart = Math.max(0, text.lastIndexOf(prompt.trim()));
  const script = {
    text,
    promptStart,
    promptEnd: promptStart + prompt.trim().length,
    responseStart: text.length,
    templated: true,
  };
  return async (accepted, candidate) => {
    const all = [...ids, ...accepted.ids, ...candidate.ids];
    const { trace } = await speaker.prefill(all);
    const transcript = new TranscriptBuilder(bytes, script, ids);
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
    const failures = riskySpans({ text: transcript.text, tokens }, MOST_RISK[strictness]).map(
      ({ start, end, risk }) => ({
        start: Math.max(0, start - origin),
        end: end - origin,
        reason: `its risk is ${formatPercent(risk)}`,
      }),
    );
    const own = transcript.text.slice(origin);
    return { ...verdictOn(own, entitiesOf(own, prompt), failures), checked: true };
  };
}

export interface Backing {
  /** Of the clusters' sizes, with the claim counted as one more answer. */
  entropy: number;
  /** Whether the claim's cluster is the largest. */
  leads: boolean;
  description: string;
}

export async function backingOf(judge: Judge, question: string, claim: string, answers: string[]): Promise<Backing> {
  const all = [claim, ...answers];
  const [own, ...others] = (await clusterAnswers(judge, question, all)) as [number[], ...number[][]];
  const rivals = others
    .sort((a, b) => b.length - a.length)
    .slice(0, 3)
    .map(([at]) => `“${all[at!]!}”`);
  return {
    entropy: entropyOf([own, ...others].map(({ length }) => length / all.length)),
    leads: others.every(({ length }) => length < own.length),
    description: `${own.length - 1} of ${answers.length} samples agree; others say ${rivals.join(', ')}`,
  };
}

export function byResampling({ speaker, prompt, ids, strictness }: Setting, judge: Judge): Check {
  return async (accepted, { ids: own, text }) => {
    const entities = entitiesOf(text, prompt + accepted.text);
    const failures: (Entity & { reason: string })[] = [];
    for (const entity of entities) {
      const before = own.slice(
        0,
        own.findIndex((_, at) => speaker.detokenise(own.slice(0, at + 1)).length > entity.start),
      );
      const seed = seedOf(prompt + accepted.text + text.slice(0, entity.start));
      const pens = range(RESAMPLES).map((index) =>
        samplingPolicy({ temperature: RESAMPLE_TEMPERATURE, topP: 1, seed: seed + index }),
      );
      const samples = await speaker.complete([...ids, ...accepted.ids, ...before], pens, RESAMPLE_TOKENS);
      const answers = samples.map((sample) => {
        // The word before it keeps the sample's first word from counting as the opening of a sentence.
        const said = `so ${sample.text.slice(0, sentencesOf(sample.text)[0]?.end).trim()}`;
        const { start = 3, end = said.length } = entitiesOf(said)[0] ?? {};
        return said.slice(start, end);
      });
      const { entropy, leads, description } = await backingOf(
        judge,
        prompt,
        text.slice(entity.start, entity.end),
        answers,
      );
      if (entropy > MOST_ENTROPY[strictness] || !leads) failures.push({ ...entity, reason: description });
    }
    return verdictOn(text, entities, failures);
  };
}
