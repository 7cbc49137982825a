import { cpSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeAll, describe, expect, it, vi } from 'vitest';
import { useBackend } from '../../src/engine/backend/tfjs/runtime';
import { Task } from '../../src/engine/core/task';
import { Engine } from '../../src/engine/engine';
import { openCheckpoint, openTokenizer } from '../../src/engine/model/checkpoint';
import { compareModels } from '../../src/engine/model/fingerprint';
import { Model } from '../../src/engine/model/model';
import { renderChat } from '../../src/engine/text/chat-template';
import { copyOf, fixture, readJson, scratchFile, scratchFolder, tiny, tinyWith } from '../support/files';
import { addToOllama, folderWith, ggufWith } from '../support/model-files';
import { gap } from '../support/numbers';

const { text, adapters, ropes } = readJson(fixture('checkpoints', 'expected.json'));
const engine = new Engine();
beforeAll(() => useBackend('wasm'));
afterEach(() => void vi.unstubAllEnvs());

async function logprobsOf(model) {
  const { report } = await engine.call('analyze', { model, prompt: text, raw: true, maxNewTokens: 0 });
  return report.tokens.slice(1).map(({ logprob }) => logprob);
}

async function expectLogprobs(model, expected) {
  expect(
    gap(await logprobsOf(model), typeof expected === 'string' ? await logprobsOf(tiny(expected)) : expected),
  ).toBeLessThan(2e-4);
}

const ggufFile = (...given) => scratchFile('model.gguf', ggufWith(...given));

describe('RoPE scaling', () => {
  it.each(ropes)('$changes.rope_scaling on $base', ({ base, changes, logprobs }) =>
    expectLogprobs(tinyWith(base, changes), logprobs),
  );

  it('YaRN in a GGUF file', () => {
    const keys = { type: 'yarn', factor: 4, original_context_length: 64 };
    const changes = Object.fromEntries(
      Object.entries(keys).map(([key, value]) => [`qwen3.rope.scaling.${key}`, value]),
    );
    return expectLogprobs(ggufFile('qwen3.gguf', changes), ropes[0].logprobs);
  });

  it("YaRN lengthens the config's context", () => {
    expect(openCheckpoint(tinyWith('llama', ropes[1].changes)).config.contextLength).toBe(512);
  });
});

describe("a trainer's checkpoint", () => {
  it.each([
    ['torch.compile', (name) => `_orig_mod.${name}`, []],
    ['DDP around compiled blocks', (name) => `module.${name.replace(/layers\.\d+\./, '$&_orig_mod.')}`, []],
    ["TRL's value head", (name) => `pretrained_model.${name}`, ['v_head.summary.weight', 'v_head.summary.bias']],
    [
      'a reward head and buffers',
      (name) => name,
      ['score.weight', 'model.rotary_emb.cos_cached', 'model.norm._extra_state'],
    ],
  ])('with %s runs as the model itself', (_, rename, extra) =>
    expectLogprobs(folderWith('llama', rename, extra), 'llama'),
  );

  it("may call GPT-NeoX's output weights lm_head", () =>
    expectLogprobs(
      folderWith('neox', (name) => name.replace('embed_out', 'lm_head')),
      'neox',
    ));

  it('finds its tokenizer in the folder above', () => {
    const run = scratchFolder();
    cpSync(tiny('llama'), join(run, 'checkpoint-50'), { recursive: true });
    renameSync(join(run, 'checkpoint-50', 'tokenizer.json'), join(run, 'tokenizer.json'));
    return expectLogprobs(join(run, 'checkpoint-50'), 'llama');
  });
});

describe('a PEFT adapter', () => {
  function adapterWith(changes) {
    const folder = copyOf(fixture('checkpoints', 'plain'));
    const path = join(folder, 'adapter_config.json');
    writeFileSync(path, JSON.stringify({ ...readJson(path), base_model_name_or_path: tiny('llama'), ...changes }));
    return folder;
  }

  it.each(Object.keys(adapters))('%s gives what PEFT does', (name) =>
    expectLogprobs(fixture('checkpoints', name), adapters[name]),
  );

  it('is applied to the weights beside it, and says so', async () => {
    const folder = adapterWith({ base_model_name_or_path: 'gone' });
    cpSync(tiny('llama'), folder, { recursive: true });
    await expectLogprobs(folder, adapters.plain);
    expect(new Model(folder).tokenizer.warnings).toEqual([expect.stringContaining('adapter beside the weights')]);
  });

  it("finds its base in Hugging Face's cache", async () => {
    const [cache, folder] = [scratchFolder(), adapterWith({ base_model_name_or_path: 'owner/base' })];
    vi.stubEnv('HF_HUB_CACHE', cache);
    expect(() => new Model(folder)).toThrow(/PEFT adapter.*"owner\/base".*merge_and_unload/);
    mkdirSync(join(cache, 'models--owner--base', 'snapshots'), { recursive: true });
    cpSync(tiny('llama'), join(cache, 'models--owner--base', 'snapshots', 'abc'), { recursive: true });
    await expectLogprobs(folder, adapters.plain);
  });

  it.each([
    [{ peft_type: 'IA3' }, /of the type IA3/],
    [{ init_lora_weights: 'pissa' }, /initialised by pissa/],
    [
      { base_model_name_or_path: tiny('qwen3') },
      /lora_B.weight has shape \[32, 3\], but the base model implies \[48, 3\]/,
    ],
    [{ base_model_name_or_path: tiny('gpt2') }, /which its base does not have/],
  ])('is refused where it cannot be merged: %#', (changes, message) => {
    expect(() => new Model(adapterWith(changes))).toThrow(message);
  });

  it('makes another model than its base, and leaves the fingerprint of that as it was', async () => {
    const paths = [tiny('llama'), fixture('checkpoints', 'plain'), adapterWith({}), adapterWith({ lora_alpha: 6 })];
    const [base, tuned, ...others] = await Promise.all(paths.map((path) => new Model(path).identity(new Task())));
    expect(Object.keys(base.fingerprint)).toEqual(['norm', 'embedding']);
    expect([base, ...others].map((other) => compareModels(tuned, other))).toEqual(['other', 'same', 'other']);
  });
});

describe('a GGUF file', () => {
  it.each(['llama', 'qwen2'])('of %s may have Q, K and V in one matrix', (name) => {
    const fuse = (tensors) =>
      tensors.flatMap((tensor) => {
        if (!/attn_[qkv]\./.test(tensor.name)) return tensor;
        if (!tensor.name.includes('attn_q')) return [];
        const parts = ['q', 'k', 'v'].map((part) =>
          tensors.find((one) => one.name === tensor.name.replace('_q', `_${part}`)),
        );
        const data = Buffer.concat(parts.map((part) => part.data));
        return { ...tensor, name: tensor.name.replace('_q', '_qkv'), shape: tensor.shape.with(0, 64), data };
      });
    return expectLogprobs(ggufFile(`${name}.gguf`, {}, fuse), `${name}.gguf`);
  });

  it("may be Gemma 3 in Ollama's dialect", () => {
    const unstated = ['attention.layer_norm_rms_epsilon', 'rope.scaling.type', 'rope.scaling.factor', 'rope.freq_base'];
    const changes = {
      ...Object.fromEntries(unstated.map((key) => [`gemma3.${key}`, undefined])),
      'gemma3.context_length': 131_072,
      'gemma3.final_logit_softcapping': 30,
      'gemma3.attention.sliding_window_pattern': [true, true, true, true, true, false],
    };
    const withVision = (tensors) => [
      ...tensors,
      ...['v.blk.0.attn_q.weight', 'mm.norm.weight'].map((name) => ({ ...tensors[0], name })),
    ];
    return expectLogprobs(ggufFile('gemma3.gguf', changes, withVision), 'gemma3.gguf');
  });

  it('of Gemma 3 puts no space before a text, and gets a template if Ollama left that out', () => {
    const tokens = ['<unk>', '<bos>', '<eos>', '<start_of_turn>', '<end_of_turn>', '▁', 'a'];
    const vocabulary = {
      model: 'llama',
      tokens,
      scores: tokens.map(() => 0),
      token_type: [2, 3, 3, 3, 1, 1, 1],
      eos_token_ids: [6],
    };
    const tokenizer = openTokenizer(
      ggufFile('gemma3.gguf', {
        ...Object.fromEntries(Object.entries(vocabulary).map(([key, value]) => [`tokenizer.ggml.${key}`, value])),
        'tokenizer.chat_template': undefined,
        'gemma3.rope.local.freq_base': 10_000,
      }),
    );
    expect(tokenizer.encode('a<end_of_turn>')).toEqual([6, 4]);
    expect([...tokenizer.stops]).toEqual([2, 4, 6]);
    expect(chat(tokenizer, ['system', 'S'], ['user', 'U'])).toBe(
      '<start_of_turn>user\nS\n\nU<end_of_turn>\n<start_of_turn>model\n',
    );
  });

  it('of Llama 3 is split by its rule, although Ollama calls that "default"', () => {
    const tokens = Array.from({ length: 320 }, (_, id) => (id === 9 ? '<|start_header_id|>' : `t${id}`));
    const changes = { 'tokenizer.ggml.pre': 'default', 'tokenizer.ggml.tokens': tokens.with(10, '123').with(11, '4') };
    expect(openTokenizer(ggufFile('llama.gguf', changes)).encode('1234')).toEqual([10, 11]);
  });
});

function chat(tokenizer, ...turns) {
  const messages = turns.map(([role, content, more]) => ({ role, content, ...more }));
  return renderChat(tokenizer, messages, { addGenerationPrompt: true });
}

describe("Ollama's layers", () => {
  const model = ggufWith('llama.gguf', { 'tokenizer.chat_template': undefined });
  const open = (layers) => openTokenizer(addToOllama(scratchFolder(), 'toy', { model, ...layers }).model);

  it('give the name, the system prompt and the stop tokens', () => {
    const layers = {
      model: readFileSync(tiny('llama.gguf')),
      system: 'Say "hi".',
      params: '{"stop": ["<|im_start|>", "User:"]}',
    };
    const { info, tokenizer } = new Model(addToOllama(scratchFolder(), 'toy', layers).model);
    expect([info.name, tokenizer.stops.has(1)]).toEqual(['toy:latest', true]);
    expect(chat(tokenizer, ['user', 'U'])).toMatch(
      /^<s><\|im_start\|>system\nSay "hi".<\|im_end\|>\n<\|im_start\|>user\nU/,
    );
    expect(chat(tokenizer, ['system', 'S'], ['user', 'U'])).not.toContain('hi');
  });

  it('apply an adapter for the model that has it, and not for its base', async () => {
    const store = scratchFolder();
    const tuned = addToOllama(store, 'a-tuned', { model, adapter: readFileSync(fixture('checkpoints', 'plain.gguf')) });
    addToOllama(store, 'base', { model });
    await expectLogprobs(tuned.manifest, adapters.plain);
    await expectLogprobs(tuned.model, 'llama.gguf');
  });

  it('frame each exchange by an older template, and the last as far as its response', () => {
    const template =
      '{{ if .System }}[{{ .System }}]{{ end }}\n  {{- /* turn */ -}} Q: {{ .Prompt }}\nA: {{ .Response }}.\n';
    const turns = [
      ['system', 'S'],
      ['user', 'a'],
      ['user', 'b'],
      ['assistant', 'c'],
      ['user', 'd'],
    ];
    expect(chat(open({ template }), ...turns)).toBe('[S]Q: a\n\nb\nA: c.\nQ: d\nA: ');
  });

  it('frame a conversation by a template over its messages', () => {
    const template = `{{- $asked := -1 }}{{ range $i, $m := .Messages }}{{ if eq $m.Role "user" }}{{ $asked = $i }}{{ end }}{{ end }}
{{- with .System }}{{ . }}|{{ end }}
{{- range $i, $_ := .Messages }}{{ $last := eq (len (slice $.Messages $i)) 1 }}
{{- if eq .Role "user" "tool" }}<{{ .Content }}{{ if eq $i $asked }}!{{ end }}>
{{- else if .ToolCalls }}{{ range .ToolCalls }}{"{{ .Function.Name }}": {{ .Function.Arguments }}}{{ end }}
{{- else }}{{ continue }}{{ end }}{{ if and $last (not $.Think) }}{{ "go" | printf "%s:" }}{{ end }}{{ end }}`;
    const call = { tool_calls: [{ function: { name: 'f', arguments: { x: [1, 2] } } }] };
    const turns = [
      ['system', 'S'],
      ['user', 'a'],
      ['assistant', null, call],
      ['tool', 'b'],
    ];
    expect(chat(open({ template }), ...turns)).toBe('S|<a!>{"f": {"x":[1,2]}}<b>go:');
  });

  it('leave a base model raw, and warn when a chat model has to be', () => {
    expect(open({ template: '{{ .Prompt }}' })).toMatchObject({ chatTemplate: undefined, warnings: [] });
    expect(open({ template: '{{ template "x" }}' }).warnings).toEqual([expect.stringContaining('runs raw')]);
  });
});
