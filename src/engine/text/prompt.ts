// From what the user gave to the tokens that the model reads.

import {
  parseConversation,
  ROLES,
  type Conversation,
  type ConversationRequest,
  type ParsedConversation,
} from '../../protocol/conversation';
import { InputError } from '../../protocol/errors';
import { joinsWord, type Turn } from '../../protocol/tokens';
import { applyChatTemplate, framePlainly, type Framed } from './framing';
import { decodeToken, withPrefix, type Tokenizer } from './tokenizer';

/** A text, and where the conversation lies in it. The rest is template. */
export interface RenderedPrompt {
  text: string;
  /** Those before the answer. */
  turns: Turn[];
  /** Where a given response starts; the length of the text if there is none. */
  responseStart: number;
}

export interface PromptOptions extends ConversationRequest {
  raw?: boolean;
  thinking?: boolean;
  separator?: string;
  /** Leave out a given answer, so that another can be generated in its place. */
  unanswered?: boolean;
}

export interface Prompt extends RenderedPrompt {
  ids: number[];
  templated: boolean;
  /** Everything before the answer. */
  conversation: Conversation;
  hasResponse: boolean;
  warnings: string[];
}

/** `closed` says that nothing will be generated, so the tokenizer's closing tokens, if it has any, belong after it. */
export function preparePrompt(tokenizer: Tokenizer, options: PromptOptions, closed = false): Prompt {
  const templated = !options.raw && tokenizer.chatTemplate !== undefined;
  if (options.system !== undefined && options.messages === undefined && !templated) {
    const reason = options.raw ? 'a raw prompt skips it' : 'this model has none';
    throw new InputError(`A system prompt needs a chat template, and ${reason}.`);
  }
  const parsed = { ...parseConversation(options), ...(options.unanswered && { answer: undefined }) };
  const { answer, warnings, ...conversation } = parsed;
  const framed = templated
    ? applyChatTemplate(tokenizer, conversation, answer, options.thinking)
    : framePlainly(conversation, answer, options.separator ?? separatorOf(options, parsed));
  // The response is tokenised together with the prompt, as the model would meet them in any other text.
  const bare = tokenizer.encode(framed.context + framed.answer);
  const prefix = templated ? tokenizer.chatPrefix : tokenizer.prefix;
  const ids = withPrefix({ prefix }, bare);
  const isEmpty = conversation.messages.every(({ role, content }) => role === 'system' || content === '');
  if (isEmpty && options.prompt === '' && (templated || ids.length === 0)) throw new InputError('The prompt is empty.');
  if (ids.length === 0) throw new InputError("The model's tokenizer has no tokens for any character of the prompt.");
  const opening = ids === bare ? '' : prefix.map((id) => decodeToken(tokenizer, id)).join('');
  const closing = closed && !templated && framed.answer === '' ? tokenizer.suffix : [];
  const before = opening + framed.context + closing.map((id) => decodeToken(tokenizer, id)).join('');
  return {
    ids: [...ids, ...closing],
    text: before + framed.answer,
    turns: framed.turns.map(({ role, start, end }) => ({
      role,
      start: opening.length + start,
      end: opening.length + end,
    })),
    responseStart: before.length,
    templated,
    conversation,
    hasResponse: answer !== undefined,
    warnings: [...warnings, ...(templated ? droppedWarnings(parsed, framed) : plainWarnings(parsed, framed))],
  };
}

/** A prompt and a response are joined as they were typed. Two turns of a conversation are kept apart. */
function separatorOf({ messages }: PromptOptions, { messages: [first], answer }: ParsedConversation): string {
  return messages !== undefined && answer && /\S$/.test(first!.content) && /^\S/.test(answer.content) ? '\n' : '';
}

function plainWarnings({ messages }: Conversation, { context, answer }: Framed): string[] {
  if (messages.length > 1)
    return ['With no chat template, the conversation was written out with "User:" and "Assistant:" before its turns.'];
  if (!joinsWord(context, answer)) return [];
  const joined = /\S{1,20}$/u.exec(context.slice(-40))![0] + /^\S{1,20}/u.exec(answer)![0];
  return [
    `With no chat template, the prompt and the response join into “${joined}”. Start the response with a space if they are two words.`,
  ];
}

/** A template that knows no tools or no system role often drops them without a word. */
function droppedWarnings({ messages, tools, answer }: ParsedConversation, framed: Framed): string[] {
  const text = framed.context + framed.answer;
  const namesIn = (list: unknown): string[] =>
    (Array.isArray(list) ? (list as { name?: unknown; function?: { name?: unknown } }[]) : [])
      .map((item) => item?.function?.name ?? item?.name)
      .filter((name) => typeof name === 'string');
  const dropped = [
    ...ROLES.filter(
      (role) =>
        messages.some((own) => own.role === role && own.content) && !framed.turns.some((turn) => turn.role === role),
    ).map((role) => `${role} turns`),
    ...(namesIn([...messages, answer].flatMap((own) => own?.tool_calls ?? [])).some((name) => !text.includes(name))
      ? ['tool calls']
      : []),
    ...(namesIn(tools).some((name) => !text.includes(name)) ? ['tool definitions'] : []),
  ];
  return dropped.length > 0 ? [`The model's chat template left out the conversation's ${dropped.join(' and ')}.`] : [];
}
