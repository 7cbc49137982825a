import fc from 'fast-check';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { useBackend } from '../../src/engine/backend/tfjs/runtime';
import { Engine } from '../../src/engine/engine';
import { openTokenizer } from '../../src/engine/model/checkpoint';
import { preparePrompt } from '../../src/engine/text/prompt';
import { messagesIn, parseConversation } from '../../src/protocol/conversation';
import { conversationAfter } from '../../src/protocol/messages';
import { questionText, textOfRole } from '../../src/protocol/tokens';
import { copyOf, fixture, lacks, readJson, scratchFolder, SMOLLM2, tiny } from '../support/files';

const engine = new Engine();
beforeAll(() => useBackend('wasm'));
afterAll(() => engine.dispose());

const turn = (role) => (content) => ({ role, content });
const [system, user, assistant] = ['system', 'user', 'assistant'].map(turn);
const CHAT = [
  system('Be brief.'),
  user('Who lit it?'),
  assistant('The keeper.'),
  user('When?'),
  assistant('At seven.'),
];
const CALL = { id: 'c1', type: 'function', function: { name: 'tide', arguments: { port: 'Oslo' } } };
const spoken = ({ text, turns }) => turns.map(({ role, start, end }) => ({ role, content: text.slice(start, end) }));
const analyse = (request) => engine.call('analyze', { model: tiny('llama'), detector: null, ...request });

describe('a conversation is read from', () => {
  const speakers = { system: 'system', user: 'human', assistant: 'gpt' };
  const shareGpt = CHAT.map(({ role, content }) => ({ from: speakers[role], value: content }));
  const parts = (content) => [content.slice(0, 3), content.slice(3)].map((text) => ({ type: 'text', text }));

  it.each([
    ['a bare list', { messages: CHAT }],
    ['a request', { messages: { model: 'any', temperature: 0, messages: CHAT } }],
    ['parts', { messages: CHAT.map(({ role, content }) => ({ role, content: parts(content) })) }],
    ['a developer turn', { messages: [{ role: 'developer', content: 'Be brief.' }, ...CHAT.slice(1)] }],
    ['ShareGPT', { messages: { id: 'a', conversations: shareGpt } }],
    ['a ShareGPT file of one', { messages: [{ conversations: shareGpt.slice(1), system: 'Be brief.' }] }],
    [
      'a log entry',
      { messages: { request: { messages: CHAT.slice(0, 4) }, response: { choices: [{ message: CHAT[4] }] } } },
    ],
    ['shorthand', { system: 'Be brief.', messages: CHAT.slice(1, 3), prompt: 'When?', response: 'At seven.' }],
  ])('%s', (_, request) => {
    expect(parseConversation(request)).toEqual({ messages: CHAT.slice(0, 4), answer: CHAT[4], warnings: [] });
  });

  it.each([
    [
      'OpenAI',
      {
        role: 'assistant',
        content: null,
        tool_calls: [{ ...CALL, function: { name: 'tide', arguments: '{"port":"Oslo"}' } }],
      },
      { role: 'tool', tool_call_id: 'c1', content: 'high' },
    ],
    [
      'content blocks',
      { role: 'assistant', content: [{ type: 'tool_use', id: 'c1', name: 'tide', input: { port: 'Oslo' } }] },
      { role: 'user', content: [{ type: 'tool_result', tool_use_id: 'c1', content: 'high' }] },
    ],
    [
      'ShareGPT',
      { from: 'function_call', value: '{"id": "c1", "name": "tide", "arguments": {"port": "Oslo"}}' },
      { from: 'observation', value: 'high', tool_call_id: 'c1' },
    ],
  ])('tool calls and results as %s has them', (_, call, result) => {
    expect(parseConversation({ messages: [user('Tide?'), call, result] }).messages.slice(1)).toEqual([
      { role: 'assistant', content: '', tool_calls: [CALL] },
      { role: 'tool', content: 'high', tool_call_id: 'c1' },
    ]);
  });

  it('parts that are not text, with a warning', () => {
    const content = [
      { type: 'image_url', image_url: { url: 'x' } },
      { type: 'text', text: 'What is it?' },
    ];
    const { messages, warnings } = parseConversation({ messages: [user(content)] });
    expect([messages, warnings]).toEqual([[user('What is it?')], [expect.stringContaining('image_url')]]);
  });

  it('an editor, only if the text is one', () => {
    expect(messagesIn(CHAT.map((message) => JSON.stringify(message)).join('\n'))).toEqual(CHAT);
    for (const text of ['Who lit it?', '[1, 2]', '{"name": "x"}', '{"messages": ["a"]}', ''])
      expect(messagesIn(text)).toBeUndefined();
  });
});

it.each([
  [{ messages: [] }, 'is empty'],
  [{ messages: { prompt: 'a' } }, 'list of messages'],
  [{ messages: [user('a'), { role: 'narrator', content: 'b' }] }, 'Message 2 has the role "narrator"'],
  [{ messages: ['a'] }, 'Message 1 is not a message'],
  [{ messages: [{ role: 'user' }] }, 'no "content"'],
  [{ messages: [assistant('a')] }, 'nothing before'],
  [{ messages: [user('a'), assistant('')] }, 'response is empty'],
  [{ messages: CHAT, response: 'b' }, 'no other response'],
  [{ messages: CHAT, system: 'b' }, 'system prompt of its own'],
  [{ messages: [{ messages: CHAT }, { messages: CHAT }] }, 'headlight check'],
])('%j is refused by its cause', (request, message) => expect(analyse(request)).rejects.toThrow(message));

describe('framing equals apply_chat_template', () => {
  const { templates, conversations, cases } = readJson(fixture('conversations.json'));
  const tokenizer = openTokenizer(tiny('llama'));

  it.each(cases)('$template on $conversation', ({ template, conversation, text, closing, turns, answer }) => {
    const prompt = preparePrompt(
      { ...tokenizer, chatTemplate: templates[template] },
      { messages: conversations[conversation] },
    );
    expect(prompt.text + closing).toBe(text);
    expect(prompt.text.slice(prompt.responseStart)).toBe(answer);
    expect(spoken(prompt).map(({ content }) => content)).toEqual(turns);
  });

  it("and finds turns that quote the template's own words", () => {
    const content = fc.array(fc.constantFrom('user', 'assistant', '\n', '<|im_end|>', '<|im_start|>', 'a', ' ', '🌊'), {
      minLength: 1,
    });
    fc.assert(
      fc.property(fc.array(content, { minLength: 4, maxLength: 4 }), (contents) => {
        const messages = contents.map((own, at) => (at % 2 ? assistant : user)(own.join('')));
        const prompt = preparePrompt({ ...tokenizer, chatTemplate: templates.plain }, { messages });
        expect([...spoken(prompt), assistant(prompt.text.slice(prompt.responseStart))]).toEqual(messages);
      }),
      { numRuns: 60 },
    );
  });

  it('and says what a template left out', () => {
    const messages = [user('Tide?'), { ...assistant(''), tool_calls: [CALL] }, { role: 'tool', content: 'high' }];
    expect(preparePrompt({ ...tokenizer, chatTemplate: templates.plain }, { messages }).warnings).toEqual([
      expect.stringContaining('tool calls'),
    ]);
  });
});

describe('a run of a conversation', () => {
  it("scores the last turn alone, and keeps the others' places, in a trace file too", async () => {
    const run = await analyse({ messages: CHAT });
    const { report } = run;
    const scored = report.tokens.filter(({ risk }) => risk !== null);
    expect(scored.map(({ start, end }) => report.text.slice(start, end)).join('')).toBe('At seven.');
    expect([spoken(report), questionText(report)]).toEqual([CHAT.slice(0, 4), 'When?']);
    const path = join(scratchFolder(), 'run.safetensors');
    await engine.call('saveTrace', { ...run, path });
    expect((await engine.call('openTrace', { path })).report.turns).toEqual(report.turns);
  });

  it('equals its shorthand', async () => {
    const { report } = await analyse({ system: 'Be brief.', prompt: 'Who lit it?', response: 'The keeper.' });
    const spans = ({ tokens }) => tokens.map(({ id, role }) => [id, role]);
    expect(spans((await analyse({ messages: CHAT.slice(0, 3) })).report)).toEqual(spans(report));
  });

  it('is sampled without its given answer', async () => {
    const draw = (messages) => engine.call('sample', { model: tiny('llama'), messages, samples: 2, maxNewTokens: 3 });
    const idsOf = (samples) => samples.map(({ ids }) => ids);
    expect(idsOf(await draw(CHAT))).toEqual(idsOf(await draw(CHAT.slice(0, 4))));
  });

  it.skipIf(lacks(SMOLLM2))('goes on from its own answer without running the earlier turns again', async () => {
    const first = await analyse({ model: SMOLLM2, prompt: 'What is the capital of France?' });
    const { report } = await analyse({ model: SMOLLM2, messages: conversationAfter(first), prompt: 'And of Italy?' });
    expect(report.run.reusedTokens).toBe(first.report.tokens.length - 1);
    expect(textOfRole(report, 'response')).toContain('Rome');
  });

  it('is written out with its speakers where there is no template', async () => {
    const { report } = await analyse({ messages: CHAT, raw: true });
    expect(report.text).toContain(
      'System: Be brief.\n\nUser: Who lit it?\n\nAssistant: The keeper.\n\nUser: When?\n\nAssistant: At seven.',
    );
    expect(report.warnings.join()).toContain('no chat template');
  });

  it.each([
    ['The capital of France is', 'Paris.', true],
    ['The capital of France is', ' Paris.', false],
    ['The capital of France?', 'Paris.', false],
  ])('warns if “%s” and “%s” join two words: %s', async (prompt, response, joins) => {
    const { report } = await analyse({ prompt, response, raw: true });
    expect(report.warnings.some((warning) => warning.includes('join into “isParis.”'))).toBe(joins);
  });
});

describe('reasoning', () => {
  const chatTemplate =
    '{% for m in messages %}<|im_start|>{{ m.role }}\n{{ m.content }}<|im_end|>\n{% endfor %}{% if add_generation_prompt %}' +
    '<|im_start|>assistant\n<think>\n{% if not enable_thinking %}\n</think>\n\n{% endif %}{% endif %}';
  const model = copyOf(tiny('llama'));
  writeFileSync(join(model, 'chat_template.jinja'), chatTemplate);
  const reasoned = ({ text, reasoning }) => reasoning && text.slice(reasoning.start, reasoning.end);

  it('is off unless it is asked for, and a run that ends inside it has no answer', async () => {
    const request = { model, prompt: 'Who?', maxNewTokens: 4 };
    const [plain, thinking] = [(await analyse(request)).report, (await analyse({ ...request, thinking: true })).report];
    expect([plain.text.includes('</think>'), plain.reasoning, plain.risk.answer === null]).toEqual([
      true,
      undefined,
      false,
    ]);
    expect([thinking.text.includes('</think>'), thinking.reasoning.end, thinking.risk.answer]).toEqual([
      false,
      thinking.text.length,
      null,
    ]);
    expect(thinking.warnings.join()).toContain('still reasoning');
  });

  it.each([
    '<think>Perhaps the cook.</think>\n\n',
    '<|channel|>analysis<|message|>Hm.<|end|><|start|>assistant<|channel|>final<|message|>',
  ])('such as %j is set apart from the answer after it', async (reasoning) => {
    const { report } = await analyse({ model, prompt: 'Who?', response: `${reasoning}The keeper.` });
    expect([reasoned(report), textOfRole(report, 'response')]).toEqual([reasoning, 'The keeper.']);
  });

  it('is not a tag in the middle of an answer', async () => {
    const { report } = await analyse({ model, prompt: 'Which tag?', response: 'It is <think>.' });
    expect([report.reasoning, textOfRole(report, 'response')]).toEqual([undefined, 'It is <think>.']);
  });
});
