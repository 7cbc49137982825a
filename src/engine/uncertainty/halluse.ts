// HalluSE, the detector of SHARS. A helper model splits a sentence into atomic facts and writes questions about them; the model that
// wrote the sentence answers those. The instructions are ours.

import { largestIndices, mean, range } from '../core/numbers';
import { seedOf } from '../core/random';
import { samplingPolicy } from '../inference/completions';
import type { Judge } from './judge';
import { consistencyOf, type Check, type CheckInputs, type Consistency } from './sentence-checks';

/**
 * The paper's presets for its smaller model. Ours also counts the claim, and one that the answers contradict gets the
 * most entropy.
 */
const PRESETS = {
  lenient: { questions: 1, maxEntropy: 0.7 },
  balanced: { questions: 3, maxEntropy: 0.3 },
  strict: { questions: 2, maxEntropy: 0.3 },
};
const ANSWERS_PER_QUESTION = 3;
const MAX_FACTS = 4;

export type Helper = (instruction: string, limit: number) => Promise<string>;

function linesOf(reply: string): string[] {
  return reply.split('\n').flatMap((line) => line.replace(/^\s*([-*•]|\d+[.)])\s+/, '').trim() || []);
}

export function halluSe({ completer, prompt, strictness }: CheckInputs, judge: Judge, helper: Helper): Check {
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
      const consistencies: Consistency[] = [];
      for (const question of questions) {
        const policies = range(ANSWERS_PER_QUESTION).map((index) =>
          samplingPolicy({ temperature: 1, topP: 0.9, seed: seedOf(question) + index }),
        );
        const query = `${background}\n\n${question} Give every valid answer, in a few words.`;
        const answers = (await completer.complete(completer.promptIds({ prompt: query }), policies, 24)).map(
          ({ text }) => text.trim(),
        );
        consistencies.push(await consistencyOf(judge, question, entity, answers));
      }
      if (consistencies.length === 0) continue;
      asked++;
      const entropies = consistencies.map(({ entropy, isPlurality }) =>
        isPlurality ? entropy : Math.log(ANSWERS_PER_QUESTION + 1),
      );
      const [worst = 0] = largestIndices(entropies, 1);
      if (mean(entropies) > maxEntropy)
        failed.set(entity, `“${entity}”: asked “${questions[worst]}”, ${consistencies[worst]!.description}.`);
    }
    const supported = facts.filter(
      ({ claim, entity }) => !failed.has(entity) && ![...failed.keys()].some((other) => claim.includes(other)),
    );
    const verdict = { reasons: [...failed.values()], checked: asked > 0 };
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
