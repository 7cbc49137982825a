import fc from 'fast-check';
import { expect, it } from 'vitest';
import { useBackend } from '../../src/engine/backend/tfjs/runtime';
import { Engine } from '../../src/engine/engine';
import { HOVER_COMMANDS, hoverText } from '../../src/extension/hover-text';
import { LineMap } from '../../src/extension/line-map';
import { escapeMarkdown, inlineCode } from '../../src/protocol/markdown';
import { riskySpans } from '../../src/protocol/tokens';
import { tiny } from '../support/files';

it('offsets and places agree, whatever the line endings and wherever the text starts', () => {
  const lines = fc.array(
    fc.tuple(fc.string({ unit: fc.constantFrom('a', '🌊'), minLength: 1 }), fc.constantFrom('\n', '\r\n', '\r')),
    { minLength: 1 },
  );
  fc.assert(
    fc.property(lines, fc.nat(5), fc.nat(9), (parts, line, character) => {
      const map = new LineMap(`prompt\n${parts.flat().join('')}`, 7, { line, character });
      let offset = 7;
      parts.forEach(([text, ending], index) => {
        const place = { line: line + index, character: text.length + (index === 0 ? character : 0) };
        expect([map.placeOf(offset + text.length), map.offsetOf(place)]).toEqual([place, offset + text.length]);
        offset += text.length + ending.length;
      });
      expect(map.offsetOf({ line, character: character - 1 })).toBeUndefined();
    }),
  );
});

it('Markdown helpers leave no markup', () => {
  expect(escapeMarkdown('[a](command:b) <i> *c* http://d\n# e')).toBe(
    '\\[a\\]\\(command\\:b\\) \\<i\\> \\*c\\* http\\://d↵\\# e',
  );
  expect([inlineCode('a`` [b](c)'), inlineCode('\n')]).toEqual(['``` a`` [b](c) ```', '`↵`']);
});

it('a hover is three lines and its links, and no text of a report becomes markup in it', async () => {
  await useBackend('wasm');
  const request = { model: tiny('llama'), prompt: '`[x](command:y)', response: '<b>`*[' };
  const run = { id: 'id', ...(await new Engine().call('analyze', request)) };
  const hostile = '](command:z) <img> `';
  for (const token of run.report.tokens.slice(1)) {
    token.alternatives[0].text = hostile;
    if (token.risk !== null) Object.assign(token, { verdict: 'contradicted', instead: { text: hostile } });
  }
  run.report.tokens.forEach(({ role }, token) => {
    const text = hoverText(run, token);
    expect(text.split('\n\n').map((part) => part.split('\n').length)).toEqual([3, 1]);
    const bare = text.replace(/\\./g, '');
    const commands = [...bare.matchAll(/\]\(command:([\w.]+)/g)].map(([, name]) => name);
    expect(HOVER_COMMANDS).toEqual(expect.arrayContaining(commands));
    expect(commands.includes('headlight.continueFrom')).toBe(role === 'response');
    expect(bare.replace(/\[[^[\]<`]*\]\(command:headlight[^)]*\)/g, '')).not.toMatch(/[`[<]/);
  });
  expect(hoverText({ ...run, source: undefined }, run.report.tokens.length - 1)).not.toMatch(/Why|Try another/);
});

it('risky spans join neighbouring words and skip punctuation', () => {
  const pieces = [
    ['By', 0.1],
    [' the', 0.1],
    [' Brothers', 0.7],
    [' Grim', 0.9],
    ['m', 0.2],
    ['.', 0.8],
    [' In', 0.1],
    [' 18', 0.6],
    ['12', 0.1],
    ['.', 0.1],
    ['5', 0.6],
  ];
  let end = 0;
  const tokens = pieces.map(([piece, risk]) => ({ role: 'response', risk, start: end, end: (end += piece.length) }));
  const text = pieces.map(([piece]) => piece).join('');
  expect(riskySpans({ text, tokens }, 0.5).map((span) => [text.slice(span.start, span.end), span.risk])).toEqual([
    ['Brothers Grimm', 0.9],
    ['1812.5', 0.6],
  ]);
});
