// The rows that detectors are trained and evaluated on.

import { basename, extname } from 'node:path';
import { parseConversation } from '../../../protocol/conversation';
import { InputError } from '../../../protocol/errors';
import { plural } from '../../../protocol/format';
import { fullPrompt, readExamples, type Example } from '../../formats/data/examples';
import { collectRows, type RecordOptions } from '../../formats/records';
import { matchesAnswer } from './answer-match';

interface Common {
  id: string;
  /** Rows of one group never land in different splits. */
  group: string;
}

/** The model answers, and a match with one of `answers` makes it right. A given `prompt` is used as it is. */
export interface QuestionRow extends Common {
  kind: 'question';
  question: string;
  context?: string;
  prompt?: string;
  answers: string[];
}

/** The model reads a response. `spans` are UTF-16 ranges of it; without them, `label` is all there is. */
export interface ResponseRow extends Common {
  kind: 'response';
  prompt: string;
  response: string;
  spans?: [start: number, end: number][];
  label: number;
}

export type Row = QuestionRow | ResponseRow;

export interface Dataset {
  name: string;
  rows: Row[];
  /** One for each row that was skipped. */
  problems: string[];
  /** Guesses that were made, columns that were left, and those taken if they have names of their own. */
  warnings?: string[];
}

export interface DatasetOptions extends RecordOptions {
  /** Overrides, each as ROLE=NAME. */
  columns?: readonly string[];
}

export function readDataset(path: string, { limit, ...options }: DatasetOptions = {}): Dataset {
  const remarks = new Set<string>();
  const warn = (remark: string): void => void remarks.add(remark);
  const examples = readExamples(path, { ...options, warn, describe: (text, isPlain) => isPlain || warn(text) });
  let unanswerable = 0;
  function* answerable(): typeof examples {
    for (const example of examples) {
      if ('columns' in example && example.answers?.length === 0 && example.response === undefined) unanswerable++;
      else yield example;
    }
  }
  const convert = (example: Example): Row =>
    rowOf(singleTurn(example), (remark) => warn(`${basename(path)}: ${remark}`));
  const { rows, problems } = collectRows(path, answerable(), convert, limit);
  if (unanswerable > 0)
    warn(`${basename(path)}: left out ${plural(unanswerable, 'question')} with an empty list of answers.`);
  return { name: basename(path, extname(path)), rows, problems, warnings: [...remarks] };
}

/** A row has one prompt, so of a conversation only one question, and perhaps its answer, can be used. */
function singleTurn(example: Example): Example {
  if (!example.messages || (example.prompt ?? example.question) !== undefined) return example;
  const { messages, answer } = parseConversation({ messages: example.messages, response: example.response });
  if (messages.length > 1 || messages[0]!.role !== 'user' || answer?.tool_calls)
    throw new InputError('detectors learn from one question and its answer, and this conversation has more');
  return { ...example, question: messages[0]!.content, response: answer?.content };
}

function rowOf(example: Example, warn: (remark: string) => void): Row {
  const { id, group, question, context, prompt, response, answers, spans, columns } = example;
  let { label } = example;
  // Beside `answers`, an unlabelled `output` is some other system's, and the question is what counts.
  const isQuestion = label === undefined && /^answers?$/.test(columns.answers ?? '') && columns.response !== 'response';
  if (response === undefined || isQuestion) {
    if (!answers) throw new InputError('there are no "answers", and no "response"');
    return { id, group, kind: 'question', question: question ?? prompt!, context: context?.trim(), prompt, answers };
  }
  if (label === undefined && answers?.length) {
    warn(
      `a response without a label counts as right if it has the words of its "${columns.answers}", which suits short answers only.`,
    );
    label = Number(!matchesAnswer(response, answers));
  }
  if (label === undefined) {
    const advice =
      columns.response === 'answer' ? '; if "answer" is the gold answer, give --column answers=answer' : '';
    throw new InputError(`a "response" needs "spans" or a "label"${advice}`);
  }
  return { id, group, kind: 'response', prompt: fullPrompt(example), response, spans, label };
}
