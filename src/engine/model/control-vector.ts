// llama.cpp's control vectors: a GGUF file whose tensor `direction.N` is added to the output of block N.

import { writeAtomically } from '../../platform/files';
import { InputError } from '../../protocol/errors';
import type { ModelInfo } from '../../protocol/report';
import { BinaryFile } from '../formats/binary-file';
import { readGguf } from '../formats/gguf';
import { ggufHeader, padded } from '../formats/gguf-writer';
import { elementsOf } from '../formats/tensor-types';

/** By layer. */
export type Directions = Map<number, Float32Array>;

/** GGUF's names of the architectures that it spells otherwise than transformers. */
const ARCHITECTURES: Record<string, string> = { mistral: 'llama', gemma3text: 'gemma3', olmo: 'olmo2', olmo3: 'olmo2' };

function architectureOf(family: string): string {
  const name = family.toLowerCase().replace(/[^a-z\d]/g, '');
  return ARCHITECTURES[name] ?? name;
}

export function readControlVector(path: string, model: ModelInfo): { directions: Directions; warnings: string[] } {
  if (BinaryFile.with(path, (file) => file.read(0, Math.min(4, file.size)).toString('latin1')) !== 'GGUF')
    throw new InputError(`${path} is not a control vector: it is not a GGUF file.`);
  const { metadata, tensors } = readGguf(path);
  const directions: Directions = new Map();
  for (const tensor of tensors) {
    const { name, type, offset, shape } = tensor;
    const layer = Number(/^direction\.(\d+)(\.|$)/.exec(name)?.[1]);
    if (Number.isNaN(layer))
      throw new InputError(
        `${path} is not a control vector: it has the tensor "${name}", where direction.N is expected.`,
      );
    if (layer === 0) throw new InputError(`${path} has direction.0. A control vector's layers start at 1.`);
    if (type !== 'F32' || shape.length !== 1)
      throw new InputError(`In ${path}, ${name} must be one row of F32, and is ${shape.join(' x ')} of ${type}.`);
    if (elementsOf(tensor) !== model.width)
      throw new InputError(
        `${path} is for a model of width ${elementsOf(tensor)}, and ${model.name} has width ${model.width}.`,
      );
    if (layer >= model.layers)
      throw new InputError(`${path} has ${name}, and the last layer of ${model.name} is ${model.layers - 1}.`);
    const bytes = BinaryFile.with(tensor.path, (file) => file.read(offset, 4 * model.width));
    const earlier = directions.get(layer);
    const vector = Float32Array.from(
      { length: model.width },
      (_, at) => bytes.readFloatLE(4 * at) + (earlier?.[at] ?? 0),
    );
    if (!vector.every(Number.isFinite)) throw new InputError(`In ${path}, ${name} has values that are not finite.`);
    // Files fill the layers that they leave alone with zeros.
    if (vector.some((value) => value !== 0)) directions.set(layer, vector);
  }
  if (directions.size === 0) throw new InputError(`${path} has no direction other than zero.`);
  const hint = metadata.text('controlvector.model_hint', '');
  const isForeign = hint !== '' && architectureOf(hint) !== architectureOf(model.family);
  return {
    directions: new Map([...directions].sort(([a], [b]) => a - b)),
    warnings: isForeign ? [`${path} was made for a ${hint} model, and ${model.name} is ${model.family}.`] : [],
  };
}

export async function writeControlVector(path: string, directions: Directions, model: ModelInfo): Promise<void> {
  if (directions.has(0))
    throw new InputError("llama.cpp's control vectors start at layer 1, so one for layer 0 cannot be saved.");
  const metadata = {
    'general.architecture': 'controlvector',
    'controlvector.model_hint': architectureOf(model.family),
    'controlvector.layer_count': directions.size,
  };
  const tensors = [...directions].map(([layer, { length }]) => ({
    name: `direction.${layer}`,
    type: 'F32',
    shape: [length],
  }));
  const data = [...directions.values()].map((vector) =>
    padded(Buffer.from(vector.buffer, vector.byteOffset, vector.byteLength)),
  );
  await writeAtomically(path, (file) => file.writeFile(Buffer.concat([ggufHeader(metadata, tensors), ...data])));
}
