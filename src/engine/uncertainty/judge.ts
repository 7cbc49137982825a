// Semantic equivalence of two answers: by string match first, then by embeddings, an NLI model or an LLM judge.

import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { InputError } from '../../protocol/errors';
import type { JudgeRequest } from '../../protocol/uncertainty';
import { dot, largestIndices } from '../core/numbers';
import type { Task } from '../core/task';
import { ConfigReader } from '../formats/config-reader';
import { Completer } from '../inference/completions';
import type { Workspace } from '../inference/workspace';
import type { Encoder } from '../model/encoder';
import { claimsFor, type Claim } from '../text/claims';
import { questionText } from '../text/words';

/** The cosine similarity from which two claims count as equivalent. `docs/evaluation.md` says how it was chosen. */
export const SAME_COSINE = 0.7;

export interface Judge {
  name: string;
  /** `a` and `b` answer `prompt`. */
  same(prompt: string, a: string, b: string): Promise<boolean>;
}

function isSubset(part: readonly string[], whole: readonly string[]): boolean {
  return part.every((item) => whole.includes(item));
}

/** Cosines cannot tell 1912 from 1913, or a claim from its denial. */
function isVetoed(a: Claim, b: Claim): boolean {
  return a.negated !== b.negated || !(isSubset(a.numbers, b.numbers) || isSubset(b.numbers, a.numbers));
}

function wordsMatch(a: Claim, b: Claim): boolean {
  if (a.sentence === b.sentence) return true;
  const [short, long] = a.stems.length <= b.stems.length ? [a.stems, b.stems] : [b.stems, a.stems];
  return short.length > 0 && isSubset(short, long) && !isVetoed(a, b);
}

function judgeWith(name: string, decide: (a: Claim, b: Claim, question: string) => boolean | Promise<boolean>): Judge {
  let cached = { prompt: '', question: '', claimOf: claimsFor('') };
  return {
    name,
    async same(prompt, ...answers) {
      if (prompt !== cached.prompt) cached = { prompt, question: questionText(prompt), claimOf: claimsFor(prompt) };
      const [a, b] = answers.map(cached.claimOf) as [Claim, Claim];
      return wordsMatch(a, b) || decide(a, b, cached.question);
    },
  };
}

export const STRING_JUDGE = judgeWith('string match', () => false);

export function embeddingJudge(encoder: Encoder, task: Task, threshold = SAME_COSINE): Judge {
  return judgeWith(`string match, then ${encoder.name} with a veto on differing numbers and negation`, async (a, b) => {
    if (isVetoed(a, b)) return false;
    const [x, y] = await encoder.embed([a.text, b.text], task);
    return dot(x!, y!) >= threshold;
  });
}

function entailmentJudge(classifier: Encoder, task: Task): Judge {
  const entailment = classifier.labels.findIndex((label) => label.startsWith('entail'));
  if (entailment < 0)
    throw new InputError(
      `${classifier.folder} is not an NLI model: the id2label of its config.json has no "entailment".`,
    );
  return judgeWith(`string match, then entailment both ways by ${classifier.name}`, async (a, b, question) => {
    await task.yieldOrCancel();
    const entails = (x: Claim, y: Claim): boolean =>
      largestIndices(classifier.classify(`${question} ${x.sentence}`, `${question} ${y.sentence}`), 1)[0] ===
      entailment;
    return entails(a, b) && entails(b, a);
  });
}

function llmJudge(completer: Completer): Judge {
  return judgeWith(`string match, then asking ${completer.model.info.name} both ways`, async (a, b, question) => {
    const agrees = (x: Claim, y: Claim): Promise<boolean> =>
      completer.saysYes(
        `Question: ${question}\nAnswer 1: ${x.sentence}\nAnswer 2: ${y.sentence}\n\nDo the two answers give the same answer to the question? Reply with Yes or No.`,
      );
    return (await agrees(a, b)) && agrees(b, a);
  });
}

function isEncoderFolder(path: string): boolean {
  const config = join(path, 'config.json');
  return existsSync(config) && /bert/.test(ConfigReader.fromJson(config).text('model_type', ''));
}

export function openJudge(workspace: Workspace, { encoder, judge }: JudgeRequest, task: Task): Judge {
  if (judge === 'string') return STRING_JUDGE;
  if (judge === undefined)
    return encoder === undefined ? STRING_JUDGE : embeddingJudge(workspace.encoder(encoder), task);
  if (isEncoderFolder(judge)) return entailmentJudge(workspace.encoder(judge), task);
  return llmJudge(new Completer(workspace.second(), judge, task.silent()));
}

/** Greedy clustering: an answer joins the first cluster whose first member is equivalent. Returns lists of indices. */
export async function clusterAnswers(judge: Judge, prompt: string, answers: readonly string[]): Promise<number[][]> {
  const clusters: number[][] = [];
  next: for (const [index, answer] of answers.entries()) {
    for (const cluster of clusters) {
      if (!(await judge.same(prompt, answers[cluster[0]!]!, answer))) continue;
      cluster.push(index);
      continue next;
    }
    clusters.push([index]);
  }
  return clusters;
}
