// Lays a conversation out as text, and finds each turn in it.

import type { Conversation, Message } from '../../protocol/conversation';
import { InputError } from '../../protocol/errors';
import type { Turn } from '../../protocol/tokens';
import { renderChat } from './chat-template';
import { decodeToken, type Tokenizer } from './tokenizer';

/** Private-use characters around a message's number. Rendering these in place of the content shows where it goes. */
const marker = (index: number): string => `\ue000${index}\ue001`;
const MARKERS = /\ue000(\d+)\ue001/;

export interface Framed {
  /** Up to where the answer starts, or is to be generated. */
  context: string;
  turns: Turn[];
  /** A given answer as the template writes it, without the token that ends the turn. */
  answer: string;
}

/** With the model's chat template. A given answer is framed as the template frames an assistant's turn of its own. */
export function applyChatTemplate(
  tokenizer: Tokenizer,
  { messages, tools }: Conversation,
  answer?: Message,
  thinking = false,
): Framed {
  const render = (all: readonly Message[], addGenerationPrompt: boolean): string =>
    renderChat(tokenizer, all, { addGenerationPrompt, tools, variables: { enable_thinking: thinking } });
  const marked = messages.map((message, at) => (message.content ? { ...message, content: marker(at) } : message));
  const closed = answer && frameAnswer(tokenizer, (last) => render([...messages, last], false), answer);
  const context = closed?.context ?? render(messages, true);
  const outline = closed
    ? render([...marked, { role: 'assistant', content: marker(marked.length) }], false)
    : render(marked, true);
  const turns = locateTurns(context, outline, messages);
  const asked = messages.findLastIndex(({ role }) => role === 'user');
  if (messages[asked]?.content && !outline.includes(marker(asked)) && !turns.some(({ role }) => role === 'user'))
    throw new InputError("The model's chat template leaves the prompt out. Analyse the prompt raw to skip it.");
  return { context, turns, answer: closed?.answer ?? answer?.content ?? '' };
}

/** Undefined for a template that cannot write an assistant's turn. */
function frameAnswer(
  tokenizer: Tokenizer,
  render: (last: Message) => string,
  answer: Message,
): Omit<Framed, 'turns'> | undefined {
  let [text, outline] = ['', ''];
  try {
    [text, outline] = [render(answer), render({ ...answer, content: marker(-1), tool_calls: undefined })];
  } catch (error) {
    if (!(error instanceof InputError) || answer.tool_calls) throw error;
  }
  const at = outline.lastIndexOf(marker(-1));
  if (at < 0) return undefined;
  let start = 0;
  while (start < at && text[start] === outline[start]) start++;
  // A tool call may open and close with other special tokens than a reply does. None of them is to be cut in two.
  if (start < at) start -= /<[^<>\s]*$/.exec(text.slice(0, start))?.[0].length ?? 0;
  const rest = text.slice(start);
  const closing = outline.slice(at + marker(-1).length);
  const stop = [...tokenizer.stops].map((id) => decodeToken(tokenizer, id)).find((own) => rest.trimEnd().endsWith(own));
  const end = rest.endsWith(closing) ? rest.length - closing.length : stop ? rest.lastIndexOf(stop) : rest.length;
  return { context: text.slice(0, start), answer: rest.slice(0, end) };
}

/**
 * `outline` is the same conversation with markers for content, so the text between its markers is the template's. Some
 * templates trim, escape or rewrite a turn, which is why neither searching for the content nor rendering prefixes will do.
 */
function locateTurns(text: string, outline: string, messages: readonly Message[]): Turn[] {
  const pieces = outline.split(MARKERS);
  const turns: Turn[] = [];
  let cursor = 0;
  for (let at = 1; at < pieces.length; at += 2) {
    const [before, message, after] = [pieces[at - 1]!, messages[Number(pieces[at])], pieces[at + 1]!];
    if (!message) continue;
    const { role, content } = message;
    const isInStep = text.startsWith(before, cursor);
    const start = isInStep ? cursor + before.length : text.indexOf(content.trim(), cursor);
    if (start < 0) continue;
    const forms = [content, content.trim(), content.trimStart(), content.trimEnd()].filter((form) =>
      text.startsWith(form, start),
    );
    const form = forms.find((own) => text.startsWith(after, start + own.length)) ?? forms[0];
    const end = form === undefined ? (after ? text.indexOf(after, start) : text.length) : start + form.length;
    if (end < 0) continue;
    turns.push({ role, start, end: (cursor = end) });
  }
  return turns;
}

const SPEAKERS: Record<Message['role'], string> = {
  system: 'System',
  user: 'User',
  assistant: 'Assistant',
  tool: 'Tool',
};

/** Without a template: one turn as it is, and several as a transcript with each speaker's name. */
export function framePlainly({ messages }: Conversation, answer: Message | undefined, separator: string): Framed {
  const spoken = ({ content, tool_calls: calls }: Message): string => content + (calls ? JSON.stringify(calls) : '');
  const [text, first] = [answer ? spoken(answer) : '', messages[0]!];
  if (messages.length === 1)
    return {
      context: first.content + separator,
      turns: [{ role: 'user', start: 0, end: first.content.length }],
      answer: text,
    };
  let context = '';
  const turns = messages.map((message): Turn => {
    const start = (context += `${SPEAKERS[message.role]}: `).length;
    context += `${spoken(message)}\n\n`;
    return { role: message.role, start, end: context.length - 2 };
  });
  return { context: `${context}${SPEAKERS.assistant}:${/^\S/.test(text) ? ' ' : ''}`, turns, answer: text };
}
