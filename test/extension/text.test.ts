import fc from 'fast-check';
import { expect, it } from 'vitest';
import { useBackend } from '../../src/engine/backend/tfjs/runtime';
import { Engine } from '../../src/engine/engine';
import { hoverText } from '../../src/extension/hover-text';
import { LineMap } from '../../src/extension/line-map';
import { escapeMarkdown, inlineCode } from '../../src/protocol/markdown';
import { clusters, riskySpans } from '../../src/protocol/tokens';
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

it("a hover has a report's own text only inside code spans", async () => {
  await useBackend('wasm');
  const { report } = await new Engine().call('analyze', {
    model: tiny('llama'),
    prompt: '`[x](command:y)',
    response: '<b>`*[',
  });
  report.risk.label = report.risk.description = '[run](command:z) <img>';
  for (const cluster of clusters(report.tokens)) {
    const outside = hoverText(report, cluster, report.tokens[cluster.first].attended).replace(
      /(`+)(?!`).*?(?<!`)\1(?!`)/g,
      '',
    );
    expect(outside.replaceAll('<0.1%', '')).not.toMatch(/`|(?<!\\)[[<]/);
  }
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
