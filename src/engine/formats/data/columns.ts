// Which column of a data file plays which role.

import { InputError } from '../../../protocol/errors';
import { columnName, isBlank, isConversation, labelOf, structured, type Fields } from './cells';

/** Columns whose "yes" means that the response is fine. */
const OPPOSITE_LABELS = 'correct is_correct faithful is_faithful grounded is_grounded supported is_supported';

/** The names of each role, best first. A dot leads into a nested value. */
const NAMES = {
  id: 'id _id uid qid question_id example_id sample_id custom_id',
  group: 'group',
  messages: 'messages conversations conversation request.messages body.messages',
  system: 'system system_prompt',
  prompt: 'prompt',
  question: 'question user_input user_query query dialogue_history instruction input model_input',
  context:
    'context contexts retrieved_contexts retrieval_context passage passages knowledge document documents ctxs ' +
    'source_documents source_info article reference_contexts',
  response:
    'response.choices.0.message.content choices.0.message.content response chatgpt_response model_response ' +
    'generated_answer model_answer actual_output model_output model_output_text output completion generation prediction',
  answers: 'answers ground_truth ground_truths reference expected_output gold_answer gold_answers golden_answers',
  spans: 'spans hallucination_spans hallucination_labels hard_labels labels',
  label: `label hallucination hallucination_label hallucinated is_hallucinated is_hallucination labels ${OPPOSITE_LABELS}`,
};

export type Role = keyof typeof NAMES;
export const ROLES = Object.keys(NAMES) as Role[];
/** The column of each role. As an override, an empty name leaves the role without one. */
export type Columns = Partial<Record<Role, string>>;

const namesOf = (role: Role): string[] => NAMES[role].split(' ');

/** Any one of these makes a table a table of examples. */
export const KEY_COLUMNS = [
  ...new Set(['question', 'prompt', ...(['messages', 'question', 'context'] as const).flatMap(namesOf), 'source_id']),
];

const ALIASES: Record<string, Role> = { passage: 'context', gold: 'answers' };

/** From the values of `--column ROLE=NAME`. */
export function parseColumns(given: readonly string[] = []): Columns {
  const pairs = given.map((text) => {
    const [, word = '', name = ''] = /^([^=]*)=(.*)$/s.exec(text) ?? [];
    const role = ROLES.find((known) => known === (ALIASES[columnName(word)] ?? columnName(word)));
    if (!role) throw new InputError(`"${text}" is not ROLE=NAME with one of the roles ${ROLES.join(', ')}.`);
    return [role, columnName(name)] as const;
  });
  return Object.fromEntries(pairs);
}

export function cellOf(fields: Fields, column: string | undefined): unknown {
  if (column === undefined) return undefined;
  if (Object.hasOwn(fields, column) || !column.includes('.')) return fields[column];
  return column.split('.').reduce((value: unknown, step) => {
    const holder = structured(value);
    if (typeof holder !== 'object' || holder === null) return undefined;
    return Object.entries(holder).find(([key]) => columnName(key) === step)?.[1] as unknown;
  }, fields);
}

export const hasColumn = (fields: Fields, column: string): boolean =>
  Object.hasOwn(fields, column) || cellOf(fields, column) !== undefined;

export const isOppositeLabel = (column: string): boolean => OPPOSITE_LABELS.split(' ').includes(column);

export interface Layout {
  /** The columns that may fill each role, best first: a row takes the first that it does not leave blank. */
  candidates: Record<Role, string[]>;
  /** HaluEval's right and hallucinated responses, of which a record has one each. */
  pair?: [right: string, hallucinated: string];
  /** Columns that look as if they mattered, and what they look like. */
  unused: [column: string, role: 'context' | 'label'][];
}

/** Lays out records that have the same columns. `answerIs` settles an `answer` column that nothing else explains. */
export function layoutOf(sample: Fields[], overrides: Columns, answerIs: 'response' | 'answers'): Layout {
  const has = (column: string): boolean => hasColumn(sample[0]!, column);
  const cells = (column: string): unknown[] =>
    sample.map((fields) => structured(cellOf(fields, column))).filter((cell) => !isBlank(cell));
  const isFree = (column: string): boolean => has(column) && !Object.values(overrides).includes(column);
  const isLabels = (column: string): boolean => cells(column).some((cell) => labelOf(cell, false) !== undefined);
  const candidates = Object.fromEntries(
    ROLES.map((role) => [
      role,
      overrides[role] === undefined ? namesOf(role).filter(isFree) : [overrides[role]].filter(has),
    ]),
  ) as Layout['candidates'];
  const narrow = (role: Role, keep: (column: string) => boolean): void => {
    if (overrides[role] === undefined) candidates[role] = candidates[role].filter(keep);
  };
  const offer = (role: Role, column: string): void => {
    if (overrides[role] === undefined && isFree(column)) candidates[role].push(column);
  };

  // Ragas and TRL put a list of turns where the question would be.
  for (const column of [...candidates.prompt, ...candidates.question])
    if (cells(column).some(isConversation)) offer('messages', column);
  for (const role of ['prompt', 'question'] as const) narrow(role, (column) => !candidates.messages.includes(column));
  // Alpaca's `input` is what its `instruction` is about.
  if (candidates.question[0] === 'instruction') offer('context', 'input');
  narrow('spans', (column) => column === 'spans' || cells(column).some(Array.isArray));
  narrow('label', (column) => isLabels(column) || (column === 'label' && candidates.response.length > 0));
  const isLabelled = candidates.label.length + candidates.spans.length > 0;
  if (candidates.response.length === 0 && !has('answer')) offer('response', 'summary');
  // An `answer` is the system's own if it has a label or a gold answer beside it, or in Ragas's layout.
  const isOwn = answerIs === 'response' || isLabelled || candidates.answers.length > 0 || has('contexts');
  offer(
    isOwn && candidates.response.length === 0 && overrides.response === undefined ? 'response' : 'answers',
    'answer',
  );

  const kind = ['answer', 'response', 'summary'].find((word) => has(`right_${word}`) && has(`hallucinated_${word}`));
  const pair: Layout['pair'] =
    kind && candidates.response.length === 0 ? [`right_${kind}`, `hallucinated_${kind}`] : undefined;
  const taken = ROLES.flatMap((role) => candidates[role].find((column) => cells(column).length > 0) ?? []);
  const hasPassage = candidates.context.length > 0;
  const unused = Object.keys(sample[0]!).flatMap((column): Layout['unused'] => {
    if (pair?.includes(column) || taken.some((name) => name === column || name.startsWith(`${column}.`))) return [];
    const role = resemblance(column, cells(column));
    const isSettled = role === 'label' ? isLabelled || pair : hasPassage && !PASSAGE_NAME.test(column);
    return role && !isSettled && overrides[role] === undefined ? [[column, role]] : [];
  });
  return { candidates, pair, unused };
}

const PASSAGE_NAME =
  /context|passage|(^|[_ ])doc(ument)?s?($|[_ ])|knowledge|evidence|chunk|retriev|snippet|paragraph|background/;
const LABEL_NAME = /label|hallucinat|verdict|faithful|grounded|correct|judg|annotation|supported|factual/;
const NOT_CONTENT = /(^|[_ ])(ids?|spans?|urls?|scores?|count|type)$/;
/** Longer than questions and ids are. */
const PASSAGE_LENGTH = 300;

function resemblance(column: string, cells: unknown[]): 'context' | 'label' | undefined {
  if (cells.length === 0) return undefined;
  if (LABEL_NAME.test(column) && cells.some((cell) => typeof cell !== 'object' && JSON.stringify(cell).length < 30))
    return 'label';
  const texts = cells.map((cell) => (typeof cell === 'string' ? cell : JSON.stringify(cell)));
  if (NOT_CONTENT.test(column) || LABEL_NAME.test(column) || !texts.some((text) => /\p{L}/u.test(text)))
    return undefined;
  const isLong = texts.filter(({ length }) => length > PASSAGE_LENGTH).length > texts.length / 2;
  return PASSAGE_NAME.test(column) || (isLong && column !== 'tools') ? 'context' : undefined;
}
