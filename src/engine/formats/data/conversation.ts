// An example of a data file as a conversation.

import { parseConversation, type ConversationRequest } from '../../../protocol/conversation';
import { fullPrompt, quotedIn, type Example } from './examples';

/** `defaultSystem` is for an example that has no system prompt of its own. */
export function conversationOfExample(example: Example, defaultSystem?: string): ConversationRequest {
  const { messages: turns, tools, context } = example;
  const system = example.system ?? defaultSystem;
  if (!turns) return { messages: [{ role: 'user', content: fullPrompt(example) }], system, response: example.response };
  const { messages, answer } = parseConversation({ messages: turns });
  const hasSystem = messages.some(({ role }) => role === 'system');
  // A log may keep the retrieved passages beside the turns. The answer is then checked against them too.
  const asked = messages.findLast(({ role }) => role === 'user');
  if (context && asked && !context.split('\n\n').some(quotedIn(messages.map(({ content }) => content).join('\n'))))
    asked.content = `${context}\n\n${asked.content}`;
  const response = example.response === undefined ? answer : { role: 'assistant', content: example.response };
  // A response column may repeat the last turn, or follow one that called a tool.
  const before = answer && answer !== response && answer.tool_calls ? [answer] : [];
  return {
    messages: { messages: [...messages, ...before, ...(response ? [response] : [])], tools },
    system: hasSystem ? undefined : system,
  };
}
