// Renders a conversation as transformers' `apply_chat_template` does. The template is a program from the model's
// author, so its steps, its values and its time are limited.

import { createContext, Script } from 'node:vm';
import type { Message } from '../../protocol/conversation';
import { InputError, messageOf } from '../../protocol/errors';
import { runTemplate } from './jinja/interpreter';
import { parseTemplate, type Node } from './jinja/syntax';
import { fromJson, str, type Value } from './jinja/values';
import type { Tokenizer } from './tokenizer';

/** Real templates take some hundred steps a message, and add a few thousand characters. */
const STEPS = 200_000;
const STEPS_PER_CHARACTER = 100;
const MAX_ADDED = 100_000;
/** For what a single step can take. */
const MILLISECONDS = 5000;

export interface ChatOptions {
  /** End with the opening of an assistant's turn. */
  addGenerationPrompt: boolean;
  /** JSON schemas, as in OpenAI's `tools`. */
  tools?: readonly unknown[];
  /** Further variables of the template. `enable_thinking` is false unless it is set here. */
  variables?: Record<string, unknown>;
}

type Templated = Pick<Tokenizer, 'chatTemplate' | 'toolTemplate' | 'specialTokens'>;

/** The result holds its own special tokens: encode it, and put only the tokenizer's `chatPrefix` before it. */
export function renderChat(tokenizer: Templated, messages: readonly Message[], options: ChatOptions): string {
  const source = (options.tools && tokenizer.toolTemplate) ?? tokenizer.chatTemplate;
  if (source === undefined) throw new InputError('A conversation needs a chat template, and this model has none.');
  const data = {
    ...tokenizer.specialTokens,
    enable_thinking: false,
    documents: null,
    ...options.variables,
    messages: messages.map(normalised),
    tools: options.tools ?? null,
    add_generation_prompt: options.addGenerationPrompt,
  };
  const size = JSON.stringify(data).length;
  // Escaping a message as JSON can make it six times as long.
  const limits = { steps: STEPS + STEPS_PER_CHARACTER * size, length: MAX_ADDED + 6 * size };
  const variables = Object.fromEntries(Object.entries(data).map(([name, value]) => [name, fromJson(value)]));
  const run = (): string => runTemplate(parsed(source), { ...FUNCTIONS, ...variables }, limits);
  try {
    return withTimeLimit(run);
  } catch (error) {
    const cause = messageOf(error).replace(/\s+/g, ' ').slice(0, 200);
    throw new InputError(`The model's chat template failed (${cause}). Analyse the prompt raw to skip it.`);
  }
}

const CALL = new Script('run()');
let sandbox: object | undefined;

/** The context is here only for its time limit. It is kept, since a new one is some 200 kB that only a full collection frees. */
function withTimeLimit(run: () => string): string {
  return CALL.runInContext(Object.assign((sandbox ??= createContext()), { run }), { timeout: MILLISECONDS }) as string;
}

/** Without null fields, which would print as "None", and with any reasoning under both names that templates read. */
function normalised(message: Message): object {
  const fields = Object.fromEntries(Object.entries(message).filter(([, value]) => (value ?? null) !== null));
  const reasoning = fields.reasoning_content ?? fields.thinking ?? fields.reasoning;
  return reasoning === undefined ? fields : { thinking: reasoning, ...fields, reasoning_content: reasoning };
}

let last: { source: string; program: Node[] } | undefined;

function parsed(source: string): Node[] {
  if (last?.source !== source) last = { source, program: parseTemplate(source) };
  return last.program;
}

const FUNCTIONS: Record<string, Value> = {
  raise_exception([message]): never {
    throw new Error(str(message));
  },
  strftime_now: ([format]) => strftime(str(format), new Date()),
};

/** In the C locale. */
export function strftime(format: string, date: Date): string {
  const named = (options: Intl.DateTimeFormatOptions): string => date.toLocaleDateString('en-US', options);
  const hours = date.getHours();
  const fields: Record<string, string | number> = {
    ...{ Y: date.getFullYear(), y: date.getFullYear() % 100, m: date.getMonth() + 1, d: date.getDate() },
    ...{ H: hours, I: hours % 12 || 12, M: date.getMinutes(), S: date.getSeconds(), p: hours < 12 ? 'AM' : 'PM' },
    ...{ B: named({ month: 'long' }), b: named({ month: 'short' }), e: String(date.getDate()).padStart(2) },
    ...{ A: named({ weekday: 'long' }), a: named({ weekday: 'short' }), Z: '', z: '', '%': '%' },
  };
  return format.replace(/%(-?)(.)/g, (whole, unpadded: string, letter: string) => {
    if (letter === 'F' || letter === 'T') return strftime(letter === 'F' ? '%Y-%m-%d' : '%H:%M:%S', date);
    const field = fields[letter] ?? whole;
    return typeof field === 'number' && !unpadded ? String(field).padStart(2, '0') : String(field);
  });
}
