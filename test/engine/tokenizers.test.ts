import fc from 'fast-check';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { ConfigReader } from '../../src/engine/formats/config-reader';
import { readGguf } from '../../src/engine/formats/gguf';
import { openTokenizer } from '../../src/engine/model/checkpoint';
import { ggufTokenizer } from '../../src/engine/text/gguf-tokenizer';
import { SPLIT_RULES } from '../../src/engine/text/pre-tokenizers';
import { preparePrompt } from '../../src/engine/text/prompt';
import { pieceText, TranscriptBuilder } from '../../src/engine/text/transcript';
import { clusterAt, clusters, textOfRole, words } from '../../src/protocol/tokens';
import { copyOf, fixture, GEMMA, lacks, readJson, shared, tiny, tinyWith } from '../support/files';

describe.skipIf(lacks(shared('formats', 'vocab')))("llama.cpp's tokenizer cases", () => {
  it.each(['gpt-2', 'starcoder', 'falcon', 'deepseek-coder', 'llama-spm', 'phi-3', 'bert-bge'])('%s', (name) => {
    const path = shared('formats', 'vocab', `ggml-vocab-${name}.gguf`);
    const texts = readFileSync(`${path}.inp`, 'utf8').split('\n__ggml_vocab_test__\n').slice(0, -1);
    const expected = readFileSync(`${path}.out`, 'utf8').split('\n').slice(0, -1);
    const tokenizer = openTokenizer(path);
    expect(texts).toHaveLength(46);
    expect(texts.map((text) => tokenizer.encode(text).join(' '))).toEqual(expected.map((line) => line.trim()));
  });
});

describe('pre-tokenizer names', () => {
  const { texts, names } = readJson(fixture('pre-tokenizers.json'));
  const { metadata } = readGguf(fixture('vocabulary.gguf'));
  const named = (name) =>
    ggufTokenizer(new ConfigReader('file.gguf', { ...metadata.values, 'tokenizer.ggml.pre': name }));

  it.each([...SPLIT_RULES.keys()])('%s splits as in llama.cpp', (name) => {
    const tokenizer = named(name);
    const pieces = (ids) => ids.map((id) => pieceText(tokenizer.bytes(id))).join('|');
    expect(texts.map((text) => pieces(tokenizer.encode(text)))).toEqual(names[name].ids.map(pieces));
    expect(tokenizer.prefix).toEqual(names[name].addsBos ? [0] : []);
  });

  it('refuses an unknown one by name, and warns of a missing one', () => {
    expect(() => named('next-year')).toThrow(/pre-tokenizer "next-year"/);
    expect(named(undefined).warnings).toEqual([expect.stringContaining('tokenizer.ggml.pre')]);
  });
});

it.skipIf(lacks(GEMMA))("keeps apart Gemma's pieces that differ by a leading U+FEFF", () => {
  const tokenizer = openTokenizer(GEMMA);
  expect(['//', '#', '<?'].map((text) => tokenizer.encode(text))).toEqual([[715], [236865], [8510]]);
});

describe('a folder', () => {
  it("may have GPT-2's vocab.json and merges.txt instead of tokenizer.json", () => {
    const folder = copyOf(tiny('gpt2'));
    const { model } = readJson(join(folder, 'tokenizer.json'));
    writeFileSync(join(folder, 'vocab.json'), JSON.stringify(model.vocab));
    writeFileSync(
      join(folder, 'merges.txt'),
      `#version: 0.2\n${model.merges.map((pair) => pair.join(' ')).join('\n')}\n`,
    );
    for (const name of ['tokenizer.json', 'tokenizer_config.json']) rmSync(join(folder, name));
    const text = 'On day 3 she noted a gale.<|endoftext|>';
    expect(openTokenizer(folder).encode(text)).toEqual(openTokenizer(tiny('gpt2')).encode(text));
  });
});

function layOut(tokenizer, options) {
  const prompt = preparePrompt(tokenizer, options);
  const transcript = new TranscriptBuilder((id) => tokenizer.bytes(id), prompt, prompt.ids);
  transcript.finish();
  return transcript;
}

describe('prompts', () => {
  const tokenizer = openTokenizer(tiny('llama'));
  const withTemplate = (chatTemplate) => ({ ...tokenizer, chatTemplate });

  it('go through the chat template, with the system prompt in plain sight', () => {
    const transcript = layOut(tokenizer, { prompt: 'Is it lit?', system: 'Be brief.', response: 'Yes.' });
    expect(transcript.text).toBe(
      '<s><|im_start|>system\nBe brief.<|im_end|>\n<|im_start|>user\nIs it lit?<|im_end|>\n<|im_start|>assistant\nYes.',
    );
    expect([textOfRole(transcript, 'prompt'), textOfRole(transcript, 'response')]).toEqual(['Is it lit?', 'Yes.']);
  });

  it('get a separator before the response only where no template parts them', () => {
    const options = { prompt: 'Is it lit?', separator: ' ', response: 'Yes.' };
    expect(layOut(tokenizer, { ...options, raw: true }).text).toBe('Is it lit? Yes.');
    expect(layOut(tokenizer, options).text).toContain('lit?<|im_end|>');
  });

  it('are found by place, even when they repeat words of the template', () => {
    const { tokens, text } = layOut(tokenizer, { prompt: 'user' });
    expect(tokens.find(({ role }) => role === 'prompt').start).toBe(text.lastIndexOf('user'));
  });

  it('get one BOS when raw; after a template, only where a GGUF file asks for it', () => {
    const adding = { ...tokenizer, prefix: [0] };
    for (const options of [{ prompt: 'a' }, { prompt: 'a', raw: true }, { prompt: '<s>a', raw: true }]) {
      expect(preparePrompt(adding, options).ids.lastIndexOf(0)).toBe(0);
    }
    const bare = { ...adding, chatTemplate: '{{ messages[0].content }}' };
    expect(preparePrompt(bare, { prompt: 'a' }).text).toBe('a');
    expect(preparePrompt({ ...bare, chatPrefix: [0] }, { prompt: 'a' }).text).toBe('<s>a');
    expect(preparePrompt({ ...adding, chatPrefix: [0] }, { prompt: 'a' }).ids.lastIndexOf(0)).toBe(0);
    expect(preparePrompt(tokenizer, { prompt: 'a', raw: true }).text).toBe('a');
  });

  it.each([
    [tokenizer, { prompt: '' }, /prompt is empty/],
    [tokenizer, { prompt: 'a', raw: true, system: 'b' }, /system prompt needs a chat template/],
    [
      withTemplate("{{ raise_exception('No system role') }}"),
      { prompt: 'a' },
      /chat template failed \(No system role\)/,
    ],
    [withTemplate('{% for'), { prompt: 'a' }, /chat template failed/],
    [withTemplate('nothing'), { prompt: 'a' }, /leaves the prompt out/],
    [
      withTemplate('{% for a in range(9999) %}{% for b in range(9999) %}{{ b }}{% endfor %}{% endfor %}'),
      { prompt: 'a' },
      /chat template failed/,
    ],
    [withTemplate('{{ range(1000000000) | length }}'), { prompt: 'a' }, /too long a range/],
    [withTemplate('{% macro f() %}{{ f() }}{% endmacro %}{{ f() }}'), { prompt: 'a' }, /chat template failed/],
    ...['"ab"', '[1]'].map((seed) => [
      withTemplate(`{% set s = namespace(v=${seed}) %}{% for i in range(40) %}{% set s.v = s.v + s.v %}{% endfor %}`),
      { prompt: 'a' },
      /too long a text/,
    ]),
  ])('are refused with the cause: %#', (given, options, message) => {
    expect(() => preparePrompt(given, options)).toThrow(message);
  });
});

describe('transcripts', () => {
  const spm = shared('formats', 'vocab', 'ggml-vocab-llama-spm.gguf');

  for (const path of [tiny('llama'), spm]) {
    it.skipIf(lacks(path))(
      `tile any text with whole characters (${path === spm ? 'SentencePiece' : 'byte-level'})`,
      () => {
        const tokenizer = openTokenizer(path);
        const text = fc.string({
          unit: fc.oneof(
            fc.constantFrom(' ', '\n', 'a', '\ufeff'),
            fc.string({ unit: 'grapheme', minLength: 1, maxLength: 1 }),
          ),
          minLength: 1,
        });
        fc.assert(
          fc.property(text, (prompt) => {
            const transcript = layOut(tokenizer, { prompt, raw: true });
            expect(transcript.altered).toBe(false);
            expect(textOfRole(transcript, 'prompt')).toBe(prompt);
            expect(transcript.tokens.map(({ start, end }) => transcript.text.slice(start, end)).join('')).toBe(
              transcript.text,
            );
            for (const { start, end } of clusters(transcript.tokens))
              expect(transcript.text.slice(start, end).isWellFormed()).toBe(true);
          }),
        );
      },
    );
  }

  it('group the tokens of a split character, and the pieces of a word', () => {
    const transcript = layOut(openTokenizer(tiny('llama')), { prompt: 'a🌊 quayside, 灯台', raw: true });
    expect(clusterAt(transcript.tokens, 2)).toEqual({ first: 1, last: 4, start: 1, end: 3 });
    const spelled = words(transcript).map(({ start, end }) => transcript.text.slice(start, end).trim());
    expect(spelled.filter(Boolean)).toEqual(['a', '🌊', 'quayside', ',', '灯', '台']);
  });

  it('show what the model saw when the tokenizer changes the text', () => {
    const tokenizer = openTokenizer(tinyWith('llama', { normalizer: { type: 'NFC' } }, 'tokenizer.json'));
    const transcript = layOut(tokenizer, { prompt: 'cafe\u0301 cafe\u0301', response: 'Open.' });
    expect(transcript.altered).toBe(true);
    expect([textOfRole(transcript, 'prompt'), textOfRole(transcript, 'response')]).toEqual(['café café', 'Open.']);
  });
});
