// A file with the shape and tensor types of Llama 2 7B in Q4_K_M, and random weights. It shows memory and speed, nothing else.

import { randomBytes } from 'node:crypto';
import { rmSync, statSync } from 'node:fs';
import { range } from '../src/engine/core/numbers';
import { ggufHeader } from '../src/engine/formats/gguf-writer';
import { TENSOR_TYPES } from '../src/engine/formats/tensor-types';
import { writeAtomically } from '../src/platform/files';
import { findLlama } from '../src/platform/llama';
import { formatNumber } from '../src/protocol/format';
import type { Progress } from '../src/protocol/messages';
import type { BackendName } from '../src/protocol/report';
import { cancellation } from './alone';
import { analyze, BACKENDS, gigabytes, peakBytes, ratio, row, seconds, spread, withEngine } from './harness';
import { timePlainLlama, type Timing } from './plain-llama';

const PATH = 'out/random-7b-Q4_K_M.gguf';
const [LAYERS, WIDTH, MLP, HEADS, VOCABULARY] = [32, 4096, 11_008, 32, 32_000];
const [PROMPT_TOKENS, ANSWER_TOKENS, NEW_TOKENS, LLAMA_ROUNDS] = [128, 32, 8, 3];

type Tensor = [name: string, type: 'F32' | 'Q4_K' | 'Q6_K', ...shape: number[]];

function tensors(): Tensor[] {
  const blocks = range(LAYERS).flatMap((layer): Tensor[] => {
    // Q4_K_M spends six bits on values and on the MLP's output in half of the layers.
    const finer = layer % 2 === 0 ? 'Q6_K' : 'Q4_K';
    const own: Tensor[] = [
      ['attn_norm', 'F32', WIDTH],
      ['ffn_norm', 'F32', WIDTH],
      ...['attn_q', 'attn_k', 'attn_output'].map((name): Tensor => [name, 'Q4_K', WIDTH, WIDTH]),
      ['attn_v', finer, WIDTH, WIDTH],
      ...['ffn_gate', 'ffn_up'].map((name): Tensor => [name, 'Q4_K', WIDTH, MLP]),
      ['ffn_down', finer, MLP, WIDTH],
    ];
    return own.map(([name, ...rest]) => [`blk.${layer}.${name}`, ...rest]);
  });
  return [
    ['token_embd', 'Q4_K', WIDTH, VOCABULARY],
    ...blocks,
    ['output_norm', 'F32', WIDTH],
    ['output', 'Q6_K', WIDTH, VOCABULARY],
  ];
}

/** Random blocks with small scales, so that activations stay finite. */
function contents([, name, ...shape]: Tensor): Buffer {
  const { blockSize, blockBytes } = TENSOR_TYPES.find((type) => type.name === name)!;
  const count = shape.reduce((a, b) => a * b);
  if (name === 'F32') return Buffer.from(new Float32Array(count).fill(1).buffer);
  const bytes = randomBytes((count / blockSize) * blockBytes);
  for (let at = 0; at < bytes.length; at += blockBytes) {
    if (name === 'Q6_K') bytes.writeUInt16LE(0x0100, at + 208);
    else bytes.writeUInt32LE(0x1380_0800, at);
  }
  return bytes;
}

function header(list: Tensor[]): Buffer {
  const pieces = range(VOCABULARY).map((id) =>
    id >= 3 && id < 259 ? `<0x${(id - 3).toString(16).toUpperCase().padStart(2, '0')}>` : `<${id}>`,
  );
  const metadata = {
    'general.architecture': 'llama',
    'llama.block_count': LAYERS,
    'llama.embedding_length': WIDTH,
    'llama.feed_forward_length': MLP,
    'llama.attention.head_count': HEADS,
    'llama.context_length': 4096,
    'llama.attention.layer_norm_rms_epsilon': 1e-5,
    'tokenizer.ggml.model': 'llama',
    'tokenizer.ggml.tokens': pieces,
    'tokenizer.ggml.scores': new Float32Array(VOCABULARY),
  };
  return ggufHeader(
    metadata,
    list.map(([name, type, ...shape]) => ({ name: `${name}.weight`, type, shape: shape.toReversed() })),
  );
}

/** The first analysis loads the model. Each round is then a prompt with a given answer, and some new tokens after it. */
async function measure(backend: BackendName, rounds: number): Promise<Timing[]> {
  const { size } = statSync(PATH);
  return withEngine(backend, async (engine) => {
    const loading = await seconds(() => analyze(engine, { model: PATH, prompt: 'z' }));
    const timings: Timing[] = [];
    for (const round of range(rounds)) {
      // Every character is one token; BOS and the three bytes of the leading space make up the rest.
      const [prompt, response] = ['abc'[round]!.repeat(PROMPT_TOKENS - 4 - ANSWER_TOKENS), 'x'.repeat(ANSWER_TOKENS)];
      const whole = await seconds(() => analyze(engine, { model: PATH, prompt, response }));
      const arrivals: number[] = [];
      const onProgress = ({ kind }: Progress): unknown => kind === 'token' && arrivals.push(performance.now() / 1000);
      await analyze(engine, { model: PATH, prompt: prompt + response, maxNewTokens: NEW_TOKENS + 1 }, { onProgress });
      timings.push({ prompt: whole, tokens: arrivals.slice(1).map((at, step) => at - arrivals[step]!) });
    }
    const peak = await peakBytes(engine);
    row(
      backend,
      ...describe(timings),
      `loading ${formatNumber(loading)} s`,
      `file ${gigabytes(size)}, peak ${gigabytes(peak)} (${gigabytes(peak - size)} more)`,
      await cancellation(engine, { model: PATH, prompt: 'd'.repeat(1000) }),
    );
    return timings;
  });
}

const prompts = (timings: Timing[]): number[] => timings.map(({ prompt }) => prompt);
const tokens = (timings: Timing[]): number[] => timings.flatMap((timing) => timing.tokens);

function describe(timings: Timing[]): string[] {
  return [
    `${PROMPT_TOKENS} tokens ${spread(prompts(timings), 's')}`,
    `a new token ${spread(tokens(timings), 'ms', 1000)}`,
  ];
}

export async function largeModel(): Promise<void> {
  await writeAtomically(PATH, async (file) => {
    await file.writeFile(header(tensors()));
    for (const tensor of tensors()) await file.writeFile(contents(tensor));
  });
  try {
    if (BACKENDS.includes('native')) await measure('native', 1);
    const wasm = await measure('wasm', 1);
    if (!findLlama()) return row('llama', 'not installed');
    const [traced, plain] = [
      await measure('llama', LLAMA_ROUNDS),
      timePlainLlama(PATH, PROMPT_TOKENS, NEW_TOKENS, LLAMA_ROUNDS),
    ];
    row('plain llama.cpp', ...describe(plain));
    for (const [name, part] of [
      ['a token', tokens],
      ['the prompt', prompts],
    ] as const)
      row(
        name,
        `${ratio(part(traced), part(plain))} plain llama.cpp's time`,
        `${ratio(part(wasm), part(traced))} as fast as wasm`,
      );
  } finally {
    rmSync(PATH);
  }
}
