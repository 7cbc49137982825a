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
    const write = (name, content) => writeFileSync(join(folder, name), content);
    for (const [name, content] of Object.entries(files))
      write(name, JSON.stringify(name === 'tokenizer.json' ? { ...content, model } : content));
    if (vocabulary === 'proto') write('tokenizer.model', Buffer.from(model, 'base64'));
    else if (!files['tokenizer.json']) {
      write('vocab.json', JSON.stringify(model.vocab));
      write('merges.txt', model.merges.map((pair) => pair.join(' ')).join('\n'));
    }
    const tokenizer = folderTokenizer(folder);
    expect(tokenizer.specialTokens).toEqual(specialTokens);
    expect(
      texts.map((text) => [...tokenizer.prefix, ...tokenizer.encode(text), ...tokenizer.suffix].join(' ')),
    ).toEqual(ids);
  },
);
