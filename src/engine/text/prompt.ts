// From what the user typed to the tokens that the model reads.

import { InputError } from '../../protocol/errors';
import { renderChat, type Message } from './chat-template';
import { decodeToken, withPrefix, type Tokenizer } from './tokenizer';

const MARKER = '\ue000\ue001';

/** A text, and where the user's parts lie in it. The rest is template. */
export interface RenderedPrompt {
  text: string;
  promptStart: number;
  promptEnd: number;
  /** Where a given response starts; the length of the text if there is none. */
  responseStart: number;
  templated: boolean;
}

export interface PromptOptions {
  prompt: string;
  raw?: boolean;
  system?: string;
  response?: string;
  separator?: string;
  /** What stands before the prompt when no chat template does. */
  preamble?: string;
}

export interface Prompt extends RenderedPrompt {
  ids: number[];
}

/** `closed` says that nothing will be generated, so the tokenizer's closing tokens, if it has any, belong after it. */
export function preparePrompt(tokenizer: Tokenizer, options: PromptOptions, closed = false): Prompt {
  const { prompt, system, response = '', preamble = '' } = options;
  const template = options.raw ? undefined : tokenizer.chatTemplate;
  if (system !== undefined && template === undefined) {
    const reason = options.raw ? 'a raw prompt skips it' : 'this model has none';
    throw new InputError(`A system prompt needs a chat template, and ${reason}.`);
  }
  const framed =
    template === undefined
      ? { text: preamble + prompt + (options.separator ?? ''), start: preamble.length, end: (preamble + prompt).length }
      : frame(tokenizer, options);
  // The response is tokenised together with the prompt, as the model would meet them in any other text.
  const bare = tokenizer.encode(framed.text + response);
  const prefix = template === undefined ? tokenizer.prefix : tokenizer.chatPrefix;
  const ids = withPrefix({ prefix }, bare);
  if (prompt === '' && (template !== undefined || ids.length === 0)) throw new InputError('The prompt is empty.');
  if (ids.length === 0) throw new InputError("The model's tokenizer has no tokens for any character of the prompt.");
  const opening = ids === bare ? '' : prefix.map((id) => decodeToken(tokenizer, id)).join('');
  const closing = closed && template === undefined && response === '' ? tokenizer.suffix : [];
  const before = opening + framed.text + closing.map((id) => decodeToken(tokenizer, id)).join('');
  return {
    ids: [...ids, ...closing],
    text: before + response,
    promptStart: opening.length + framed.start,
    promptEnd: opening.length + framed.end,
    responseStart: before.length,
    templated: template !== undefined,
  };
}

/** Renders the chat template, and finds the prompt in it by comparing with a rendering of a marker. */
function frame(tokenizer: Tokenizer, { prompt, system }: PromptOptions): { text: string; start: number; end: number } {
  const opening: Message[] = system === undefined ? [] : [{ role: 'system', content: system }];
  const render = (content: string): string =>
    renderChat(tokenizer, [...opening, { role: 'user', content }], { addGenerationPrompt: true });
  const [text, marked] = [render(prompt), render(MARKER)];
  const at = marked.lastIndexOf(MARKER);
  if (at < 0)
    throw new InputError("The model's chat template leaves the prompt out. Analyse the prompt raw to skip it.");
  const end = Math.max(0, text.length - (marked.length - at - MARKER.length));
  return { text, start: Math.min(at, end), end };
}
