import { UnsupportedError } from '../../protocol/errors';
import { sum } from '../core/numbers';

/** How weights are stored: `blockSize` of them in every `blockBytes`. `id` is ggml's number for the type. */
export interface TensorType {
  name: string;
  id: number;
  blockSize: number;
  blockBytes: number;
}

const TABLE: [name: string, id: number, blockSize: number, blockBytes: number][] = [
  ['F32', 0, 1, 4],
  ['F16', 1, 1, 2],
  ['BF16', 30, 1, 2],
  ['Q4_0', 2, 32, 18],
  ['Q4_1', 3, 32, 20],
  ['Q5_0', 6, 32, 22],
  ['Q5_1', 7, 32, 24],
  ['Q8_0', 8, 32, 34],
  ['Q2_K', 10, 256, 84],
  ['Q3_K', 11, 256, 110],
  ['Q4_K', 12, 256, 144],
  ['Q5_K', 13, 256, 176],
  ['Q6_K', 14, 256, 210],
  ['IQ4_NL', 20, 32, 18],
  ['IQ4_XS', 23, 256, 136],
];

export const TENSOR_TYPES: readonly TensorType[] = TABLE.map(([name, id, blockSize, blockBytes]) => ({
  name,
  id,
  blockSize,
  blockBytes,
}));

export const FLOAT32 = TENSOR_TYPES[0]!;

/** Types that we cannot run, so that a refusal can name them. */
// prettier-ignore
const OTHER_NAMES: Record<number, string> = {
  9: 'Q8_1', 15: 'Q8_K', 16: 'IQ2_XXS', 17: 'IQ2_XS', 18: 'IQ3_XXS', 19: 'IQ1_S', 21: 'IQ3_S', 22: 'IQ2_S', 24: 'I8',
  25: 'I16', 26: 'I32', 27: 'I64', 28: 'F64', 29: 'IQ1_M', 34: 'TQ1_0', 35: 'TQ2_0', 39: 'MXFP4', 40: 'NVFP4', 41: 'Q1_0',
};

export function ggmlTypeName(id: number): string {
  return TENSOR_TYPES.find((type) => type.id === id)?.name ?? OTHER_NAMES[id] ?? `number ${id}`;
}

/** Where a tensor lies. `shape` has the slowest axis first, as in PyTorch. */
export interface StoredTensor {
  name: string;
  type: string;
  shape: number[];
  path: string;
  offset: number;
}

export function typeOf(tensor: StoredTensor): TensorType {
  const type = TENSOR_TYPES.find(({ name }) => name === tensor.type);
  if (type) return type;
  const known = TENSOR_TYPES.map(({ name }) => name).join(', ');
  throw new UnsupportedError(
    `Tensor type ${tensor.type} (in ${tensor.name}) is not supported. Supported types: ${known}.`,
  );
}

export function elementsOf({ shape }: { shape: readonly number[] }): number {
  return shape.reduce((product, size) => product * size, 1);
}

export function bytesOf(tensor: StoredTensor): number {
  const { blockSize, blockBytes } = typeOf(tensor);
  return (elementsOf(tensor) / blockSize) * blockBytes;
}

/** The type that holds most of the weights. Embeddings do not count: they are often stored more finely, and can outweigh the rest. */
export function mainStorage(tensors: readonly StoredTensor[], vocabSize: number): string {
  const inBlocks = tensors.filter(({ shape }) => shape[0] !== vocabSize);
  const share = (type: string): number => sum(inBlocks.filter((tensor) => tensor.type === type).map(elementsOf));
  return [...new Set(tensors.map(({ type }) => type))].sort((a, b) => share(b) - share(a))[0] ?? '';
}
