// HalluSE, the detector of SHARS. A helper model splits a sentence into atomic facts and writes questions about them; the model that
// wrote the sentence answers those. The instructions are ours. Without a helper, the facts are the sentence's names and numbers,
// and each question is a cloze: the sentence with one of them blanked.

import { SAMPLE_TEMPERATURE } from '../../protocol/uncertainty';
import { largestIndices, mean, range } from '../core/numbers';
import { seedOf } from '../core/random';
import { samplingPolicy } from '../inference/completions';
import { claimsFor } from '../text/claims';
import type { Judge } from './judge';
import {
  checkResultOf,
  consistencyOf,
  entitiesOf,
  type Check,
  type CheckInputs,
  type Consistency,
  type Failure,
} from './sentence-checks';

/**
 * The first two are the paper's for its smaller model. We count the claim as a fourth answer, under which its strict preset
 * would keep what `balanced` rejects. Ours fails on any dissent: one of 0.56 nats gives a mean of 0.19.
 */
const PRESETS = {
  lenient: { questions: 1, maxEntropy: 0.7 },
  balanced: { questions: 3, maxEntropy: 0.3 },
  strict: { questions: 3, maxEntropy: 0.15 },
};
const ANSWERS_PER_QUESTION = 3;
const ANSWER_TOKENS = 24;
const MAX_FACTS = 4;
const BLANK = '____';
const CLOZE_WORDINGS = [
  'Fill in the blank:',
  'What belongs in the blank?',
  'Write this sentence with the blank filled in:',
];

export type Helper = (instruction: string, limit: number) => Promise<string>;

export interface Doubt {
  /** The mean over the questions, in nats. One whose answers contradict the claim gets the most. */
  entropy: number;
  /** What the worst question got. */
  reason: string;
}

function linesOf(reply: string): string[] {
  return reply.split('\n').flatMap((line) => line.replace(/^\s*([-*•]|\d+[.)])\s+/, '').trim() || []);
}

/** The model answers each question after `background`, and never sees the entity. */
export async function doubtOf(
  { completer }: Pick<CheckInputs, 'completer'>,
  judge: Judge,
  background: string,
  entity: string,
  questions: readonly string[],
): Promise<Doubt> {
  const consistencies: Consistency[] = [];
  for (const question of questions) {
    const isCloze = question.includes(BLANK);
    const claimOf = claimsFor(question);
    // The paper samples at 1, where the answers of a model that needs clozes nearly all differ.
    const policies = range(ANSWERS_PER_QUESTION).map((index) =>
      samplingPolicy(
        { temperature: isCloze ? SAMPLE_TEMPERATURE : 1, topP: 0.9, seed: seedOf(question) + index },
        isCloze ? (text) => claimOf(text).isComplete : undefined,
      ),
    );
    const query = `${background}\n\n${question}${isCloze ? '' : ' Give every valid answer, in a few words.'}`;
    const samples = await completer.complete(completer.promptIds({ prompt: query }), policies, ANSWER_TOKENS);
    consistencies.push(
      await consistencyOf(
        judge,
        question,
        entity,
        samples.map(({ text }) => text.trim()),
      ),
    );
  }
  const entropies = consistencies.map(({ entropy, isPlurality }) =>
    isPlurality ? entropy : Math.log(ANSWERS_PER_QUESTION + 1),
  );
  const [worst = 0] = largestIndices(entropies, 1);
  return { entropy: mean(entropies), reason: `asked “${questions[worst]}”, ${consistencies[worst]!.description}` };
}

/** Every mention of the entity is blanked. */
export function clozesOf(sentence: string, entity: string): string[] {
  return CLOZE_WORDINGS.map((wording) => `${wording} ${sentence.replaceAll(entity, BLANK).trim()}`);
}

function byCloze(inputs: CheckInputs, judge: Judge): Check {
  const { questions: count, maxEntropy } = PRESETS[inputs.strictness];
  return async (accepted, { text }) => {
    const background = `${inputs.prompt}\n${accepted.text}`.trim();
    const entities = entitiesOf(text, background).slice(0, MAX_FACTS);
    const failures: Failure[] = [];
    for (const { start, end } of entities) {
      const entity = text.slice(start, end);
      const { entropy, reason } = await doubtOf(
        inputs,
        judge,
        background,
        entity,
        clozesOf(text, entity).slice(0, count),
      );
      if (entropy > maxEntropy) failures.push({ start, end, reason });
    }
    return checkResultOf(text, entities, failures);
  };
}

/** A sentence about which the helper writes nothing usable is checked by cloze. */
export function halluSe(inputs: CheckInputs, judge: Judge, helper?: Helper): Check {
  const cloze = byCloze(inputs, judge);
  if (!helper) return cloze;
  const { prompt, strictness } = inputs;
  const { questions: count, maxEntropy } = PRESETS[strictness];
  return async (accepted, candidate) => {
    const sentence = candidate.text.trim();
    const background = `${prompt}\n${accepted.text}`.trim();
    const listing = await helper(
      `Context: ${background}\nSentence: ${sentence}\n\nList the facts that the sentence states, one a line, as ENTITY | CLAIM. ENTITY is a name, number or term copied from the sentence, and CLAIM is one short sentence about it. Write nothing else.`,
      160,
    );
    const facts = linesOf(listing)
      .map((line) => line.split('|').map((part) => part.trim()))
      .flatMap(([entity, claim]) =>
        entity && claim && sentence.includes(entity) && !prompt.includes(entity) ? [{ entity, claim }] : [],
      )
      .slice(0, MAX_FACTS);
    const failed = new Map<string, string>();
    let asked = 0;
    for (const { entity, claim } of facts) {
      const reply = await helper(
        `Fact: ${claim}\n\nWrite ${count} different open questions, one a line, whose short answer is "${entity}". Do not put that answer in them. Write nothing else.`,
        40 * count,
      );
      const questions = linesOf(reply)
        .filter((line) => !line.includes(entity))
        .slice(0, count);
      if (questions.length === 0) continue;
      asked++;
      const { entropy, reason } = await doubtOf(inputs, judge, background, entity, questions);
      if (entropy > maxEntropy) failed.set(entity, `“${entity}”: ${reason}.`);
    }
    if (asked === 0) return cloze(accepted, candidate);
    const supported = facts.filter(
      ({ claim, entity }) => !failed.has(entity) && ![...failed.keys()].some((other) => claim.includes(other)),
    );
    const verdict = { reasons: [...failed.values()], checked: true };
    if (failed.size === 0 || supported.length === 0) return verdict;
    const claims = supported.map(({ claim }) => claim).join('\n');
    const [rewrite] = linesOf(
      await helper(`Write one sentence that states these facts and no others.\n\n${claims}`, 80),
    );
    return {
      ...verdict,
      rewrite: [...failed.keys()].some((entity) => rewrite?.includes(entity)) ? undefined : rewrite,
    };
  };
}
