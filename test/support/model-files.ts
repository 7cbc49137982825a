// Rewrites the tiny models as other tools would have saved them.

import { createHash } from 'node:crypto';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { readGguf } from '../../src/engine/formats/gguf';
import { bytesOf, typeOf } from '../../src/engine/formats/tensor-types';
import { copyOf, tiny, tinyWith } from './files';

const number = (Type, value) => Buffer.from(Type.of(value).buffer);
const u32 = (value) => number(Uint32Array, value);
const u64 = (value) => number(BigUint64Array, BigInt(value));
const text = (value) => Buffer.concat([u64(Buffer.byteLength(value)), Buffer.from(value)]);
const padded = (bytes) => Buffer.concat([bytes, Buffer.alloc(-bytes.length & 31)]);

/** GGUF's number for a value's type, and its bytes. */
function encoded(value) {
  if (typeof value === 'string') return [8, text(value)];
  if (typeof value === 'boolean') return [7, Buffer.of(Number(value))];
  if (typeof value === 'number') return [12, number(Float64Array, value)];
  return [9, Buffer.concat([u32(encoded(value[0])[0]), u64(value.length), ...value.map((item) => encoded(item)[1])])];
}

/** The bytes of a tiny GGUF file with other metadata (undefined removes a key), and with other tensors. */
export function ggufWith(name, changes, changeTensors = (tensors) => tensors) {
  const [file, { metadata, tensors: stored }] = [readFileSync(tiny(name)), readGguf(tiny(name))];
  const entries = Object.entries({ ...metadata.values, ...changes }).filter(([, value]) => value !== undefined);
  const tensors = changeTensors(
    stored.map((one) => ({ ...one, data: file.subarray(one.offset, one.offset + bytesOf(one)) })),
  );
  const header = [Buffer.from('GGUF'), u32(3), u64(tensors.length), u64(entries.length)];
  for (const [key, value] of entries) header.push(text(key), u32(encoded(value)[0]), encoded(value)[1]);
  let offset = 0;
  for (const tensor of tensors) {
    header.push(text(tensor.name), u32(tensor.shape.length), ...tensor.shape.toReversed().map(u64));
    header.push(u32(typeOf(tensor).id), u64(offset));
    offset += padded(tensor.data).length;
  }
  return Buffer.concat([Buffer.concat(header), ...tensors.map(({ data }) => data)].map(padded));
}

/** A copy of a tiny folder whose tensors are renamed, with more of them under the `extra` names. */
export function folderWith(name, rename, extra = []) {
  const path = join(copyOf(tiny(name)), 'model.safetensors');
  const file = readFileSync(path);
  const end = 8 + Number(file.readBigUInt64LE());
  const tensors = Object.entries(JSON.parse(file.toString('utf8', 8, end))).filter(([key]) => key !== '__metadata__');
  const entries = [...tensors.map(([key, entry]) => [rename(key), entry]), ...extra.map((key) => [key, tensors[0][1]])];
  writeFileSync(path, Buffer.concat([text(JSON.stringify(Object.fromEntries(entries))), file.subarray(end)]));
  return dirname(path);
}

/** Adds `library/NAME/latest` to an Ollama store. `contents` is by kind of layer. Returns the paths of all its files. */
export function addToOllama(store, name, contents) {
  const paths = { manifest: join(store, 'manifests', 'registry.ollama.ai', 'library', name, 'latest') };
  for (const folder of [dirname(paths.manifest), join(store, 'blobs')]) mkdirSync(folder, { recursive: true });
  const layers = Object.entries(contents).map(([kind, content]) => {
    const hash = createHash('sha256').update(content).digest('hex');
    writeFileSync((paths[kind] = join(store, 'blobs', `sha256-${hash}`)), content);
    return { mediaType: `application/vnd.ollama.image.${kind}`, digest: `sha256:${hash}` };
  });
  writeFileSync(paths.manifest, JSON.stringify({ layers }));
  return paths;
}

/** The tiny BERT classifier with its first label alone, as a cross-encoder has. */
export function tinyReranker() {
  const path = join(tinyWith('bert-nli', { id2label: { 0: 'LABEL_0' } }), 'model.safetensors');
  const file = readFileSync(path);
  const end = 8 + Number(file.readBigUInt64LE());
  const header = JSON.parse(file.toString('utf8', 8, end));
  for (const { shape, data_offsets: offsets } of [header['classifier.weight'], header['classifier.bias']]) {
    offsets[1] = offsets[0] + (offsets[1] - offsets[0]) / shape[0];
    shape[0] = 1;
  }
  writeFileSync(path, Buffer.concat([text(JSON.stringify(header)), file.subarray(end)]));
  return dirname(path);
}
