// The ways in which a question becomes a prompt. Detectors pick up a prompt's habits, so training varies them.

import { pick, seededRandom, seedOf } from '../../core/random';
import type { Row } from './dataset';

const ALONE: ((question: string) => string)[] = [
  (q) => q,
  (q) => q,
  (q) => q.toLowerCase().replace(/\?$/, ''),
  (q) => `Answer in a few words: ${q}`,
  (q) => `${q} Answer briefly.`,
  (q) => `Question: ${q}\nAnswer:`,
  (q) => `Quick question: ${q}`,
  (q) => `Hi! Can you help me with this? ${q}`,
  (q) => `Please answer the following question in one sentence.\n\n${q}`,
  (q) => `I need to check a fact. ${q} Thanks!`,
  (q) => `Q: ${q}`,
  (q) => `${q}\nGive only the answer.`,
];

const WITH_CONTEXT: ((question: string, context: string) => string)[] = [
  (q, c) => `${c}\n\n${q}`,
  (q, c) => `${c}\n\nQuestion: ${q}`,
  (q, c) => `Context: ${c}\nQuestion: ${q}\nAnswer:`,
  (q, c) => `Read the passage and answer the question.\n\nPassage: ${c}\n\nQuestion: ${q}`,
  (q, c) => `${q}\n\nUse this text:\n${c}`,
  (q, c) => `Here is some background:\n${c}\n\nBased on that, answer briefly: ${q}`,
  (q, c) => `"${c}"\n\nAccording to the text above, ${q.charAt(0).toLowerCase()}${q.slice(1)}`,
  (q, c) => `Answer using only the context below.\n\n${c}\n\nQ: ${q}`,
  (q, c) => `${c}\n${q} Answer in a few words.`,
  (q, c) => `I found this:\n\n${c}\n\nCan you tell me: ${q}`,
  (q, c) => `Question: ${q}\n\nContext: ${c}\n\nAnswer in one sentence.`,
];

/** Rows with one context get the same wording, and so share its prefill. A model without a chat template gets the one form that it can continue. */
export function promptOf(row: Row, templated: boolean): string {
  if (row.kind === 'response' || row.prompt !== undefined) return row.prompt!;
  const random = seededRandom(seedOf(row.context ?? row.question));
  const isBare = /^\p{Ll}.*[^?.!]$/u.test(row.question);
  const question =
    isBare && random() < 0.6 ? `${row.question.charAt(0).toUpperCase()}${row.question.slice(1)}?` : row.question;
  if (!templated) return `${row.context ? `${row.context}\n\n` : ''}Question: ${question}\nAnswer:`;
  return row.context ? pick(WITH_CONTEXT, random)(question, row.context) : pick(ALONE, random)(question);
}
