// Prompt files, and runs laid out as chats.

import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { contributes } from '../../package.json';
import { ChatLayout } from '../../src/extension/chat-layout';
import { describeWait } from '../../src/presentation/estimates';
import { ROLES } from '../../src/protocol/conversation';
import { looksOf } from '../../src/protocol/looks';
import { parsePromptFile, writePromptFile } from '../../src/protocol/prompt-file';

/** From pairs of a token's text and its role. */
function transcriptOf(pieces) {
  let end = 0;
  const tokens = pieces.map(([piece, role]) => ({ role, start: end, end: (end += piece.length) }));
  return { text: pieces.map(([piece]) => piece).join(''), tokens };
}

describe('a prompt file', () => {
  it('can be a question and nothing else', () => {
    expect(parsePromptFile('Who?\n')).toMatchObject({ messages: [{ role: 'user', content: 'Who?' }], faults: [] });
  });

  it('is read as people write it', () => {
    const lines = [
      '\ufeff',
      '---',
      '# Mine',
      'model: "C:\\a #1\\b.gguf"',
      'max_new_tokens: 8  # short',
      'Thinking: TRUE',
      '---',
    ];
    const turns = ['[System] ', 'Be brief.', '', '[user]', '', '  One', '', '---', 'two ', '', '[assistant]', ''];
    expect(parsePromptFile([...lines, ...turns].join('\r\n'))).toMatchObject({
      settings: { model: 'C:\\a #1\\b.gguf', maxNewTokens: 8, thinking: true },
      messages: [
        { role: 'system', content: 'Be brief.' },
        { role: 'user', content: '  One\n\n---\ntwo ' },
      ],
      faults: [],
    });
  });

  it.each([
    ['temprature: 1', 1, /no setting "temprature"/],
    ['constructor: 1', 1, /no setting/],
    ['topP: 0', 1, /above 0/],
    ['seed: 1.5', 1, /whole number/],
    ['temperature: 0,7', 1, /a number/],
    ['maxNewTokens:', 1, /whole number/],
    ['seed: 1\nseed: 2', 2, /set twice/],
    ['thinking', 1, /looks like/],
  ])('names the line and the cause of %j', (text, line, message) => {
    expect(parsePromptFile(`---\n${text}\n---\nWho?`).faults).toEqual([
      { line, message: expect.stringMatching(message) },
    ]);
  });

  it('needs its settings closed', () => {
    expect(parsePromptFile('---\nseed: 1\nWho?').faults[0].message).toMatch(/closing line/);
  });

  it('gives back what was written, also text that looks like a marker', () => {
    const line = fc.constantFrom('[user]', '\\[tool]', '---', 'seed: 1', ' a ', '🌊', 'a\n\nb');
    const content = fc.array(line, { minLength: 1 }).map((lines) => lines.join('\n'));
    const file = fc.record({
      settings: fc.record(
        {
          model: fc.constantFrom('a b', "'x'", 'a #b'),
          seed: fc.nat(),
          temperature: fc.double({ min: 1e-9, max: 9, noNaN: true }),
        },
        { requiredKeys: [] },
      ),
      messages: fc.array(fc.record({ role: fc.constantFrom(...ROLES), content })),
    });
    fc.assert(
      fc.property(file, (given) => {
        const { settings, messages } = parsePromptFile(writePromptFile(given));
        expect({ settings, messages }).toEqual(given);
      }),
    );
  });
});

describe('a chat', () => {
  const run = {
    ...transcriptOf([
      ['<s>', 'template'],
      ['Who\r\n', 'prompt'],
      ['lit\0?', 'prompt'],
      ['<a>', 'template'],
      ['<think>Hm</think>', 'template'],
      ['The 🌊', 'response'],
      ['\nkeeper', 'response'],
      ['</s>', 'template'],
    ]),
    reasoning: { start: 16, end: 33 },
  };
  const lay = (unfolded) => new ChatLayout(run, 'Tiny', unfolded);

  it('folds the template and the reasoning until they are asked for', () => {
    expect(lay({}).text).toBe('You\nWho\r\nlit␀?\n\nReasoning, 1 token\n\nAnswer\nThe 🌊\nkeeper');
    expect(lay({}).blocks.map(Object.values)).toEqual([
      ['user', 0, 2],
      ['reasoning', 4, 4],
      ['answer', 6, 8],
    ]);
    expect(lay({ reasoning: true }).text).toContain('1 token\n<think>Hm</think>\n\nAnswer');
    expect(lay({ template: true }).text).toContain(run.text.replace('\0', '␀'));
  });

  it.each([
    [{}, 4],
    [{ reasoning: true }, 5],
    [{ template: true }, 8],
  ])('finds each shown token again, and none in a heading, with %j', (unfolded, count) => {
    const layout = lay(unfolded);
    const shown = run.tokens.flatMap(({ start, end }) => layout.placesOf(start, end).map(([from]) => [start, from]));
    expect(shown).toHaveLength(count);
    for (const [start, from] of shown) expect(layout.offsetOf(from)).toBe(start);
    for (const { line } of layout.blocks) expect(layout.offsetOf({ line, character: 1 })).toBeUndefined();
  });
});

it('looks join tokens into words, and pass over the words that heads rest on', () => {
  const prompt = ['<s>', 'Who', ' lit', ' the', ' la', 'mp', '?'].map((text, at) => [text, at ? 'prompt' : 'template']);
  const edge = (token, source, heads) => ({ token, source, heads });
  const edges = [edge(7, 4, 4), edge(8, 5, 8), edge(8, 2, 4), edge(7, 3, 90), edge(7, 6, 90), edge(7, 0, 90)];
  const transcript = transcriptOf([...prompt, [' An', 'response'], ['na', 'response']]);
  const { links, shares } = looksOf({ ...transcript, risk: { graph: { edges } } });
  expect(links).toEqual([
    { from: 0, to: 3, heads: 6 },
    { from: 0, to: 1, heads: 2 },
  ]);
  expect(shares).toEqual([0, 0.25, 0, 0.75, 0]);
});

it('only a long wait is worded', () => {
  expect([2, NaN, 13, 58, 600, 7200].map(describeWait)).toEqual([
    ...[undefined, undefined, 'about 15 s', 'about 1 min', 'about 10 min', 'about 2.0 hours'],
  ]);
});

it('the palette has at most eight entries, counting the one that VS Code adds for the side bar', () => {
  const hidden = contributes.menus.commandPalette.filter(({ when }) => when === 'false').map(({ command }) => command);
  expect(contributes.commands.filter(({ command }) => !hidden.includes(command)).length + 1).toBeLessThanOrEqual(8);
});
