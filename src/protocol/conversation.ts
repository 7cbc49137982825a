// A conversation, and how it is read from the shapes that people have: OpenAI's messages, ShareGPT, and their kin.

import { z } from 'zod';
import { InputError } from './errors';
import { plural } from './format';

export const ROLES = ['system', 'user', 'assistant', 'tool'] as const;

/** As transformers' chat templates take it. Other keys, such as `tool_calls`, reach the template as they are. */
export const messageSchema = z.looseObject({ role: z.enum(ROLES), content: z.string() });
export const conversationSchema = z.object({
  messages: z.array(messageSchema),
  tools: z.array(z.unknown()).optional(),
});

export type Message = z.infer<typeof messageSchema>;
export type Conversation = z.infer<typeof conversationSchema>;

/** What a caller may say. `system` goes before the messages, and `prompt` and then `response` after them. */
export interface ConversationRequest {
  /** A list of turns, or a request or log entry that holds one. If the last turn is the assistant's, it is scored. */
  messages?: unknown;
  prompt?: string;
  system?: string;
  /** Score this text instead of generating. */
  response?: string;
}

export interface ParsedConversation extends Conversation {
  /** The assistant's turn to score. `messages` is what comes before it. */
  answer?: Message;
  warnings: string[];
}

type Json = Record<string, unknown>;

const ROLE_NAMES = new Map<string, Message['role']>([
  ...['system', 'developer'].map((name) => [name, 'system'] as const),
  ...['user', 'human', 'prompter'].map((name) => [name, 'user'] as const),
  ...['assistant', 'gpt', 'chatgpt', 'ai', 'model', 'bot', 'bard', 'bing', 'function_call'].map(
    (name) => [name, 'assistant'] as const,
  ),
  ...['tool', 'function', 'observation', 'ipython', 'function_response', 'tool_response'].map(
    (name) => [name, 'tool'] as const,
  ),
]);
const LIST_KEYS = ['messages', 'conversations', 'conversation', 'input', 'items'];
const ENVELOPE_KEYS = ['request', 'body'];
const PASSED_KEYS = ['name', 'tool_call_id', 'reasoning_content', 'reasoning', 'thinking'];

function isObject(value: unknown): value is Json {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** OpenAI and ShareGPT keep arguments and tools as JSON inside a string, where templates expect the value. */
function decoded(value: unknown): unknown {
  try {
    return typeof value === 'string' ? JSON.parse(value) : value;
  } catch {
    return value;
  }
}

function toolCallOf(call: unknown): unknown {
  if (!isObject(call)) return call;
  const { name, arguments: given, args, input } = isObject(call.function) ? call.function : call;
  const id = call.call_id ?? call.id;
  return {
    ...(id !== undefined && { id }),
    type: 'function',
    function: { name, arguments: decoded(given ?? args ?? input ?? {}) },
  };
}

class TurnReader {
  readonly messages: Message[] = [];
  /** The types of the parts that are not text. */
  readonly leftOut: string[] = [];

  read(turn: unknown, place: string): void {
    if (!isObject(turn)) throw new InputError(`${place} is not a message with a role and content.`);
    // The Responses API lists calls and their results beside the messages.
    if (turn.type === 'function_call') return this.push('assistant', '', { tool_calls: [toolCallOf(turn)] });
    if (turn.type === 'function_call_output')
      return this.push('tool', this.textOf(turn.output, place), { tool_call_id: turn.call_id });
    const name = turn.role ?? turn.from ?? turn.type;
    const role = typeof name === 'string' ? ROLE_NAMES.get(name.trim().toLowerCase()) : undefined;
    if (!role) {
      const fault = typeof name === 'string' ? `has the role "${name}"` : 'has no "role" or "from"';
      throw new InputError(`${place} ${fault}. The roles are ${ROLES.join(', ')}.`);
    }
    const content = turn.content ?? turn.value ?? turn.text ?? turn.refusal;
    if (name === 'function_call') return this.push(role, '', { tool_calls: [decoded(content)].flat().map(toolCallOf) });
    const parts = Array.isArray(content) ? content.filter(isObject) : [];
    const calls = [turn.tool_calls ?? turn.function_call ?? [], parts.filter(({ type }) => type === 'tool_use')].flat();
    if (content === undefined && calls.length === 0 && !('content' in turn))
      throw new InputError(`${place} has no "content" or "value".`);
    const results = parts.filter(({ type }) => type === 'tool_result');
    for (const result of results)
      this.push('tool', this.textOf(result.content, place), { tool_call_id: result.tool_use_id });
    const text = role === 'tool' && isObject(content) ? JSON.stringify(content) : this.textOf(content, place);
    if (results.length > 0 && text === '') return;
    const passed = Object.fromEntries(
      PASSED_KEYS.flatMap((key) => (typeof turn[key] === 'string' ? [[key, turn[key]]] : [])),
    );
    this.push(role, text, { ...passed, ...(calls.length > 0 && { tool_calls: calls.map(toolCallOf) }) });
  }

  private push(role: Message['role'], content: string, rest: Json): void {
    this.messages.push({ role, content, ...rest });
  }

  /** Text parts are joined as they stand, as templates that take parts join them. */
  private textOf(content: unknown, place: string): string {
    if (content === undefined || content === null) return '';
    if (typeof content === 'string' || typeof content === 'number') return String(content);
    if (Array.isArray(content)) return content.map((part) => this.textOf(part, place)).join('');
    if (!isObject(content)) throw new InputError(`${place} has content that is neither text nor a list of parts.`);
    const text = content.text ?? content.refusal;
    if (typeof text === 'string') return text;
    if (typeof content.type !== 'string') throw new InputError(`${place} has a part with no "text" and no "type".`);
    if (content.type !== 'tool_use' && content.type !== 'tool_result') this.leftOut.push(content.type);
    return '';
  }
}

/** The turns and the tools, wherever in `given` they are. A logged reply comes last. */
function unwrap(given: unknown): { turns: unknown[]; tools?: unknown } {
  if (Array.isArray(given)) {
    const nested = given.filter((item) => isObject(item) && LIST_KEYS.some((key) => Array.isArray(item[key])));
    if (nested.length === 0) return { turns: given };
    if (given.length === 1) return unwrap(given[0]);
    throw new InputError(
      `These are ${given.length} conversations. Give one, or score them all with "headlight check".`,
    );
  }
  const inner =
    isObject(given) &&
    [...LIST_KEYS, ...ENVELOPE_KEYS]
      .map((key) => decoded(given[key]))
      .find((value) => typeof value === 'object' && value);
  if (!inner)
    throw new InputError('A conversation is a list of messages, or an object with "messages" or "conversations".');
  const { turns, tools } = unwrap(inner);
  const system = given.system ?? given.instructions;
  const { choices } = isObject(given.response) ? given.response : given;
  const reply = Array.isArray(choices) && isObject(choices[0]) ? choices[0].message : undefined;
  return {
    turns: [...(system ? [{ role: 'system', content: system }] : []), ...turns, ...(reply ? [reply] : [])],
    tools: tools ?? decoded(given.tools ?? given.functions),
  };
}

export function parseConversation({
  messages: given,
  prompt,
  system,
  response,
}: ConversationRequest): ParsedConversation {
  if (given === undefined && prompt === undefined) throw new InputError('Give a prompt or messages.');
  const { turns, tools } = given === undefined ? { turns: [] } : unwrap(given);
  const reader = new TurnReader();
  turns.forEach((turn, at) => reader.read(turn, `Message ${at + 1}`));
  const { messages, leftOut } = reader;
  if (system !== undefined && messages.some(({ role }) => role === 'system'))
    throw new InputError('The conversation has a system prompt of its own, so it takes no other.');
  if (system !== undefined) messages.unshift({ role: 'system', content: system });
  if (prompt !== undefined) messages.push({ role: 'user', content: prompt });
  if (response !== undefined && messages.at(-1)?.role === 'assistant')
    throw new InputError(
      "The conversation ends with the assistant's turn, which is what is scored, so it takes no other response.",
    );
  if (response !== undefined) messages.push({ role: 'assistant', content: response });
  const answer = messages.at(-1)?.role === 'assistant' ? messages.pop() : undefined;
  if (messages.length === 0)
    throw new InputError(
      answer ? "The conversation has nothing before the assistant's turn." : 'The conversation is empty.',
    );
  const kinds = [...new Set(leftOut)].join(', ');
  return {
    messages,
    ...(Array.isArray(tools) && tools.length > 0 && { tools }),
    answer,
    warnings: kinds
      ? [`Only text reaches the model: ${plural(leftOut.length, 'other part')} (${kinds}) left out.`]
      : [],
  };
}

/** The user's latest turn. */
export function lastQuestion({ messages }: Conversation): string {
  return messages.findLast(({ role }) => role === 'user')?.content ?? '';
}

/** The JSON in a text, or its lines as a list if each is JSON. Throws if it is neither. */
export function parseMessagesText(text: string, name: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    const lines = text
      .split('\n')
      .filter((line) => line.trim() !== '')
      .map(decoded);
    if (lines.length > 0 && lines.every(isObject)) return lines;
    throw new InputError(`${name} is not valid JSON: ${(error as Error).message}.`);
  }
}

/** The messages in a text that may also be an ordinary prompt, JSON or not; undefined if it does not look like a conversation. */
export function messagesIn(text: string): unknown {
  const isTurn = (turn: unknown): boolean => isObject(turn) && ('role' in turn || ('from' in turn && 'value' in turn));
  try {
    const json = parseMessagesText(text.trim().replace(/,$/, ''), '');
    return unwrap(json).turns.some(isTurn) ? json : undefined;
  } catch {
    return undefined;
  }
}
