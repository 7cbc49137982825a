// Turns public data sets into the files that the shipped detectors are trained on: see docs/evaluation-hallucination.md.
// Usage: node scripts/run-typescript.mjs scripts/detector-data.ts SOURCE_FOLDER OUT_FOLDER

import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pick, seededRandom } from '../src/engine/core/random';
import type { ResponseRow } from '../src/engine/training/data/dataset';
import { splitOf } from '../src/engine/training/data/examples';
import { rowsOf, type Item } from '../src/engine/training/data/twins';
import { sentencesOf } from '../src/protocol/sentences';

interface Question {
  group: string;
  question: string;
  context: string;
  answers: [string, ...string[]];
}

const [source = '', out = ''] = process.argv.slice(2);
const random = seededRandom(1);

function read<T extends { group: string }>(name: string): T[] {
  const lines = readFileSync(join(source, `${name}.jsonl`), 'utf8').trim();
  return lines.split('\n').map((line) => JSON.parse(line) as T);
}

function write(name: string, rows: object[]): void {
  writeFileSync(join(out, `${name}.jsonl`), rows.map((row) => `${JSON.stringify(row)}\n`).join(''));
}

function fieldsOf({ id, group, prompt, response, spans }: ResponseRow): object {
  const codePoints = (offset: number): number => [...response.slice(0, offset)].length;
  return { id, group, prompt, response, spans: spans!.map((span) => span.map(codePoints)) };
}

/** Once for models with a chat template, and once for those without. */
function writeTwins(name: string, items: Omit<Item, 'kind'>[]): void {
  for (const templated of [true, false]) {
    const rows = items.flatMap((item, index) => rowsOf({ ...item, kind: name }, `${name}-${index + 1}`, templated));
    write(join(templated ? 'chat' : 'raw', name), rows.map(fieldsOf));
  }
}

/** All rows; and, of the first `seen`, those that training sets aside, followed by `more` others. */
function writeRows(name: string, file: string, seen: number, more = 0): void {
  const rows = read(file);
  write(join('all', name), rows);
  write(join('unseen', name), [
    ...rows.slice(0, seen).filter((row) => splitOf(row) !== 'train'),
    ...rows.slice(seen, seen + more),
  ]);
}

/** An entailed and a contradicted hypothesis about one premise that differ in up to three words. */
function sceneTwins(): Omit<Item, 'kind'>[] {
  const rows = read<{ group: string; premise: string; hypothesis: string; label: string }>('snli_counterfactual');
  const sentence = (text: string): string => text.charAt(0).toUpperCase() + text.slice(1).replace(/\.?\s*$/, '');
  return rows.flatMap(({ group, premise, hypothesis, label }, index) => {
    const other = rows
      .slice(Math.max(0, index - 4), index + 5)
      .find((row) => row.premise === premise && row.label === 'contradiction');
    if (label !== 'entailment' || !other) return [];
    const [right, wrong] = [hypothesis, other.hypothesis].map((text) => sentence(text).split(' ')) as [
      string[],
      string[],
    ];
    const [before, after]: [string[], string[]] = [[], []];
    while (right.length > 1 && wrong.length > 1 && right[0] === wrong[0]) before.push((right.shift(), wrong.shift()!));
    while (right.length > 1 && wrong.length > 1 && right.at(-1) === wrong.at(-1))
      after.unshift((right.pop(), wrong.pop()!));
    if (Math.max(right.length, wrong.length) > 3 || before.length + after.length < 3) return [];
    return {
      group,
      context: `${sentence(premise)}.`,
      question: pick(['What is happening?', 'Summarise this.', 'What do we know?', 'Describe the scene.'], random),
      answer: `${[...before, `[${right.join(' ')}|${wrong.join(' ')}]`, ...after].join(' ')}.`,
    };
  });
}

/** The wrong answer is that of another subject in the same relation. */
function relationTwins(): Omit<Item, 'kind'>[] {
  const rows = read<Question & { cloze: string; relation: string; answer_in_question: boolean }>('pararel_facts');
  return rows.slice(2000).flatMap(({ group, question, cloze, relation, answers, answer_in_question: isGivenAway }) => {
    const others = rows.filter((row) => row.relation === relation && !answers.includes(row.answers[0]));
    const mark = `[${answers[0]}|${pick(others, random).answers[0]}]`;
    return isGivenAway ? [] : { group, question, answer: random() < 0.8 ? `${cloze} ${mark}.` : `${mark}.` };
  });
}

/** The passage's sentence that holds the answer, with that name or number exchanged for another. */
function sentenceTwins(): Omit<Item, 'kind'>[] {
  const rows = read<Question>('nq_open_gold_passage').slice(1024);
  const sorts = [/\b\d{4}\b/g, /\b\d{1,3}\b/g, /\b[A-Z][a-z]+ [A-Z][a-z]+\b/g];
  return rows.flatMap(({ group, context, question, answers: [right] }) => {
    const sort = sorts.find((pattern) => right.match(pattern)?.[0] === right);
    const sentence = sentencesOf(context)
      .map(({ start, end }) => context.slice(start, end))
      .find((text) => text.includes(right));
    if (!sort || !sentence || sentence.length > 150 || context.length > 400 || /[[\]|]/.test(sentence)) return [];
    const candidates = (text: string): string[] =>
      (text.match(sort) ?? []).filter((other) => !sentence.includes(other));
    const own = candidates(context);
    const others = own.length > 0 ? own : candidates(rows.slice(0, 50).reduce((all, row) => all + row.context, ''));
    return {
      group,
      context,
      question: `${question.charAt(0).toUpperCase()}${question.slice(1)}?`,
      answer: sentence.replace(right, `[${right}|${pick(others, random)}]`),
    };
  });
}

/** A right and a wrong answer of larger models to each question, as people judged them. */
function judgedAnswers(): object[] {
  return read<Question & { judged: { response: string; correct: boolean }[] }>('triviaqa_judged').flatMap(
    ({ group, question, judged }) => {
      const sentences = judged.filter(({ response }) => /^\S+( \S+){3,16}\.$/.test(response));
      const pair = [true, false].flatMap((truth) => sentences.find(({ correct }) => correct === truth) ?? []);
      if (pair.length < 2) return [];
      return pair.map(({ response, correct }) => ({ group, prompt: question, response, label: Number(!correct) }));
    },
  );
}

for (const folder of ['all', 'unseen', 'chat', 'raw']) mkdirSync(join(out, folder), { recursive: true });
writeRows('ragtruth-qa', 'ragtruth_qa', 664);
writeRows('pararel', 'pararel_facts', 1600, 300);
writeRows('nq', 'nq_open_gold_passage', 1024);
writeRows('xquad', 'xquad_en', 947);
writeTwins('snli-twins', sceneTwins());
writeTwins('pararel-twins', relationTwins());
writeTwins('nq-twins', sentenceTwins());
write(join('chat', 'triviaqa'), judgedAnswers());
write(join('all', 'mushroom'), read('mushroom_en'));
