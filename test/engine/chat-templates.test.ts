import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { openTokenizer } from '../../src/engine/model/checkpoint';
import { renderChat, strftime } from '../../src/engine/text/chat-template';
import { copyOf, fixture, readJson, tiny, tinyWith } from '../support/files';

const { specialTokens, messages, tools, cases } = readJson(fixture('chat-templates.json'));

it.each(cases)('renders as transformers does: $template', ({ template, plain, withTools }) => {
  for (const [given, expected] of [
    [undefined, plain],
    [tools, withTools],
  ]) {
    const render = () =>
      renderChat({ chatTemplate: template, specialTokens }, messages, { addGenerationPrompt: true, tools: given });
    if (expected === null) expect(render).toThrow(/chat template failed/);
    else expect(render()).toBe(expected);
  }
});

it('takes the tool_use template for a conversation with tools, from the config or from a file', () => {
  const named = ['tool_use', 'default'].map((name) => ({ name, template: `${name} {{ pad_token }}` }));
  const settings = { chat_template: named, pad_token: { content: '<s>' } };
  const listed = tinyWith('llama', settings, 'tokenizer_config.json');
  rmSync(join(listed, 'chat_template.jinja'), { force: true });
  const filed = copyOf(listed);
  mkdirSync(join(filed, 'additional_chat_templates'));
  writeFileSync(join(filed, 'chat_template.jinja'), 'one');
  writeFileSync(join(filed, 'additional_chat_templates', 'tool_use.jinja'), 'two');
  const both = (folder) =>
    [undefined, tools].map((tools) =>
      renderChat(openTokenizer(folder), messages, { addGenerationPrompt: true, tools }),
    );
  expect(both(listed)).toEqual(['default <s>', 'tool_use <s>']);
  expect(both(filed)).toEqual(['one', 'two']);
});

it('has room for a long conversation', () => {
  const long = Array.from({ length: 2000 }, () => ({ role: 'user', content: 'a' }));
  expect(renderChat(openTokenizer(tiny('llama')), long, { addGenerationPrompt: false }).split('user')).toHaveLength(
    2001,
  );
});

it('writes dates as strftime does', () => {
  expect(strftime('%d %b %Y, %A %B %-d, %F %I:%M %p', new Date(2025, 2, 4, 15, 6))).toBe(
    '04 Mar 2025, Tuesday March 4, 2025-03-04 03:06 PM',
  );
});
