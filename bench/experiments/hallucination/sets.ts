// The rows that hallucination scores are measured on. Choices are made on `development`; `test` is only reported.

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pick, seededRandom, seedOf } from '../../../src/engine/core/random';
import { readDataset, type Dataset, type Row } from '../../../src/engine/training/data/dataset';
import { splitOf } from '../../../src/engine/training/data/examples';
import { parseItems, rowsOf, type Item } from '../../../src/engine/training/data/twins';
import { sentencesOf } from '../../../src/protocol/sentences';
import * as developmentFacts from './development/facts';
import * as developmentHarmless from './development/harmless';
import * as developmentPassages from './development/passages';
import * as testFacts from './test/facts';
import * as testHarmless from './test/harmless';
import * as testPassages from './test/passages';

export type Part = 'development' | 'test';

export interface Source {
  id: string;
  group: string;
  question: string;
  context: string;
  answers: [string, ...string[]];
  cloze: string;
  relation: string;
  answer_in_question: boolean;
}

const TEXTS = {
  development: { ...developmentFacts, ...developmentPassages, ...developmentHarmless },
  test: { ...testFacts, ...testPassages, ...testHarmless },
};

/** Ranges of each file, as [first, end]. No shipped detector is trained on ParaRel past row 3,000, or on NQ past 1,700. */
const ROWS = {
  development: { relations: [2500, 3100], sentences: [0, 200], pararel: [3100, 3260], nq: [1700, 1900] },
  test: { relations: [3260, 3600], sentences: [200, 320], pararel: [3600, 3840], nq: [1900, 2122] },
} as const;

export function readSource(folder: string, name: string): Source[] {
  const lines = readFileSync(join(folder, `${name}.jsonl`), 'utf8').trim();
  return lines.split('\n').map((line) => JSON.parse(line) as Source);
}

/** The wrong answer is that of another subject in the same relation. */
function relationTwins(all: Source[], [first, end]: readonly number[]): Item[] {
  return all.slice(first, end).flatMap(({ group, question, cloze, relation, answers, answer_in_question: isEasy }) => {
    const others = all.filter((row) => row.relation === relation && !answers.includes(row.answers[0]));
    const wrong = pick(others, seededRandom(seedOf(question))).answers[0];
    return isEasy ? [] : { kind: relation, group, question, answer: `${cloze} [${answers[0]}|${wrong}].` };
  });
}

/** A sentence of the passage, with a name or a number exchanged for another of the passage's own, where it has one. */
function sentenceTwins(all: Source[], [first, end]: readonly number[]): Item[] {
  const sorts = [/\b\d{4}\b/g, /(?<= )[A-Z][a-z]+ [A-Z][a-z]+\b/g, /(?<= )\d{1,3}(?= )/g];
  const elsewhere = all.map(({ context }) => context).join(' ');
  return all.slice(first, end).flatMap(({ group, context: joined, question, answers: [gold] }) => {
    const random = seededRandom(seedOf(question));
    const context = joined.replace(/(?<=[\p{Ll}\d)"]\.)(?=\p{Lu})/gu, ' ');
    const sentences = sentencesOf(context).map(({ start, end: stop }) => context.slice(start, stop));
    const sentence = sentences.find((text) => text.includes(gold)) ?? sentences[0]!;
    const present = sorts.filter((pattern) => sentence.match(pattern));
    if (present.length === 0 || context.length > 520 || /[[\]|]/.test(sentence)) return [];
    const sort = pick(present, random);
    const right = pick([...sentence.match(sort)!], random);
    const [own, others] = [context, elsewhere].map((text) =>
      (text.match(sort) ?? []).filter((other) => !sentence.includes(other)),
    ) as [string[], string[]];
    const wrong = pick(own.length > 0 ? own : others, random);
    const answer = sentence.replace(new RegExp(`\\b${right}\\b`), `[${right}|${wrong}]`);
    return { kind: own.length > 0 ? 'from the passage' : 'from elsewhere', group, context, question, answer };
  });
}

/** Given answers. A row's id starts with its kind and a colon. */
export function givenSets(folder: string, part: Part, templated: boolean): Dataset[] {
  const { FACTS, PASSAGES, HARMLESS } = TEXTS[part];
  const items = {
    facts: parseItems(FACTS),
    relations: relationTwins(readSource(folder, 'pararel_facts'), ROWS[part].relations),
    passages: parseItems(PASSAGES),
    sentences: sentenceTwins(readSource(folder, 'halueval_qa'), ROWS[part].sentences),
    harmless: parseItems(HARMLESS),
  };
  return Object.entries(items).map(([name, own]) => ({
    name,
    rows: own.flatMap((item, index) => rowsOf(item, `${item.kind}:${index}`, templated)),
    problems: [],
  }));
}

/** Questions that the model answers, and RAGTruth. Training has read all of two files, so only their test groups are left. */
export function publicSets(folder: string, part: Part): Dataset[] {
  const read = (file: string): Row[] => readDataset(join(folder, `${file}.jsonl`)).rows;
  const heldOut = (file: string): Row[] => (part === 'test' ? read(file).filter((row) => splitOf(row) === 'test') : []);
  const sets = {
    pararel: read('pararel_facts').slice(...ROWS[part].pararel),
    nq: read('nq_open_gold_passage').slice(...ROWS[part].nq),
    xquad: heldOut('xquad_en'),
    ragtruth: heldOut('ragtruth_qa'),
    summaries: read('ragtruth_summary').filter((row) => (splitOf(row) === 'test') === (part === 'test')),
  };
  return Object.entries(sets).flatMap(([name, rows]) => (rows.length > 0 ? { name, rows, problems: [] } : []));
}
