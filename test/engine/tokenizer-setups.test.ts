import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { folderTokenizer } from '../../src/engine/text/folder-tokenizer';
import { fixture, readJson, scratchFolder } from '../support/files';

const { texts, vocabularies, setups } = readJson(fixture('tokenizer-setups.json'));

it.each(setups)(
  'set-up %# gives the ids and special tokens of transformers',
  ({ vocabulary, files, ids, specialTokens }) => {
    const [folder, model] = [scratchFolder(), vocabularies[vocabulary]];
    const whole = files['tokenizer.json'];
    const all = { ...files, ...(whole ? { 'tokenizer.json': { ...whole, model } } : { 'vocab.json': model.vocab }) };
    for (const [name, content] of Object.entries(all)) writeFileSync(join(folder, name), JSON.stringify(content));
    if (!whole) writeFileSync(join(folder, 'merges.txt'), model.merges.map((pair) => pair.join(' ')).join('\n'));
    const tokenizer = folderTokenizer(folder);
    expect(tokenizer.specialTokens).toEqual(specialTokens);
    expect(
      texts.map((text) => [...tokenizer.prefix, ...tokenizer.encode(text), ...tokenizer.suffix].join(' ')),
    ).toEqual(ids);
  },
);
