import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { cpSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { dirname, join } from 'node:path';
import { pipeline } from 'node:stream';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { Model } from '../../src/engine/model/model';
import { writeAtomically } from '../../src/platform/files';
import { llamaFolder } from '../../src/platform/llama';
import { CancelledError } from '../../src/protocol/errors';
import { defaultOrStandIn } from '../../src/setup/catalogue';
import { AccessError } from '../../src/setup/hub';
import { fetchHubChoice, listHubChoices } from '../../src/setup/hub-models';
import { findByName, findLocalModels, modelName } from '../../src/setup/local-models';
import { cachedModelPath, DEFAULT_MODEL, fetchModel, isModelCached } from '../../src/setup/pinned-models';
import { scratchFile, scratchFolder, tiny } from '../support/files';
import { startMockHub } from '../support/mock-hub.mjs';
import { addToOllama, ggufWith } from '../support/model-files';

const BYTES = readFileSync(tiny('llama.gguf'));
const BLOOM = Buffer.concat([ggufWith('llama.gguf', { 'general.architecture': 'bloom' }), Buffer.alloc(40e6)]);
const PINNED = {
  label: 'Tiny',
  repository: 'lab/tiny',
  revision: 'abc',
  files: [{ name: 'tiny.gguf', bytes: BYTES.length, sha256: createHash('sha256').update(BYTES).digest('hex') }],
  advice: DEFAULT_MODEL.advice,
};
const FOLDER = Object.fromEntries(
  readdirSync(tiny('qwen3')).map((name) => [name, readFileSync(join(tiny('qwen3'), name))]),
);
const PROXIES = ['http_proxy', 'https_proxy', 'no_proxy'].flatMap((name) => [name, name.toUpperCase()]);
const UNSET = [...PROXIES, 'HF_TOKEN', 'HF_TOKEN_PATH', 'HF_HUB_CACHE', 'HUGGINGFACE_HUB_CACHE', 'LLAMA_CACHE'];
const job = { progress: () => undefined };
let hub;

beforeEach(async () => {
  hub = await startMockHub({
    'lab/tiny': { files: { 'tiny.gguf': BYTES } },
    'lab/pair': { files: { 'a.json': BYTES, 'b.safetensors': BYTES } },
    'lab/altered': { files: { 'tiny.gguf': Buffer.alloc(BYTES.length) } },
    'lab/terms': { token: 'hf_secret', gated: true, files: { 'tiny.gguf': BYTES } },
    'lab/bert': { files: { 'config.json': Buffer.from('{"model_type": "bert"}'), 'model.safetensors': BYTES } },
    'lab/bloom': { files: { 'big.gguf': BLOOM } },
    'lab/gated': {
      token: 'hf_secret',
      files: {
        ...FOLDER,
        'pytorch_model.bin': BYTES,
        '../escape.gguf': BYTES,
        'q/a-00001-of-00002.gguf': BYTES,
        'q/a-00002-of-00002.gguf': BYTES,
      },
    },
  });
  const env = {
    HF_HUB_OFFLINE: '0',
    HF_ENDPOINT: hub.url,
    XDG_CACHE_HOME: scratchFolder(),
    HF_HOME: scratchFolder(),
    ...Object.fromEntries(UNSET.map((name) => [name, ''])),
  };
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
});

afterEach(() => {
  hub.stop();
  vi.unstubAllEnvs();
});

function expectOnlyTheModel() {
  expect(readdirSync(dirname(cachedModelPath(PINNED)))).toEqual(['tiny.gguf']);
  expect(readFileSync(cachedModelPath(PINNED)).equals(BYTES)).toBe(true);
}

describe('a pinned model', () => {
  it('is fetched once, with progress, also by two callers at the same time', async () => {
    const progress = vi.fn();
    await Promise.all([fetchModel({ progress }, PINNED), fetchModel(job, PINNED)]);
    expect(progress).toHaveBeenLastCalledWith(expect.stringContaining('Tiny'), BYTES.length, BYTES.length);
    hub.requests.length = 0;
    expect(await fetchModel(job, PINNED)).toContain(process.env.XDG_CACHE_HOME);
    expect(hub.requests).toEqual([]);
    expectOnlyTheModel();
  });

  it('can be a folder of several files', async () => {
    const pinned = {
      ...PINNED,
      repository: 'lab/pair',
      files: ['a.json', 'b.safetensors'].map((name) => ({ ...PINNED.files[0], name })),
    };
    expect(readdirSync(await fetchModel(job, pinned))).toEqual(['a.json', 'b.safetensors']);
    expect(isModelCached(pinned)).toBe(true);
  });

  it('outlasts a dropped connection and a busy hub', async () => {
    Object.assign(hub, { cutAfter: 50_000, statuses: [503] });
    await fetchModel(job, PINNED);
    expect(hub.requests.map(({ range }) => range)).toEqual([undefined, 'bytes=50000-', 'bytes=50000-']);
    expectOnlyTheModel();
  });

  it('resumes a download that failed', async () => {
    Object.assign(hub, { cutAfter: 50_000, statuses: [404] });
    await expect(fetchModel(job, PINNED)).rejects.toThrow(/answered 404.*--model PATH/);
    expect(isModelCached(PINNED)).toBe(false);
    await fetchModel(job, PINNED);
    expect(hub.requests.at(-1).range).toBe('bytes=50000-');
    expectOnlyTheModel();
  });

  it('is not kept if its hash is wrong, or if the user cancels', async () => {
    await expect(fetchModel(job, { ...PINNED, repository: 'lab/altered' })).rejects.toThrow(/expected SHA-256/);
    await expect(fetchModel({ ...job, signal: AbortSignal.abort() }, PINNED)).rejects.toThrow(CancelledError);
    expect(isModelCached(PINNED)).toBe(false);
  });

  it('gives way to a model of the catalogue that is at hand, if it cannot be fetched', async () => {
    const warn = vi.fn();
    vi.stubEnv('HF_HUB_OFFLINE', '1').stubEnv('OLLAMA_MODELS', scratchFolder());
    await expect(defaultOrStandIn(job, warn)).rejects.toThrow(/Could not fetch SmolLM2.*HF_HUB_OFFLINE/);
    const snapshot = join(process.env.HF_HOME, 'hub', 'models--openai-community--gpt2', 'snapshots', 'abc');
    cpSync(tiny('gpt2'), snapshot, { recursive: true });
    expect(await defaultOrStandIn(job, warn)).toBe(snapshot);
    expect(warn.mock.calls).toEqual([[expect.stringContaining('this uses GPT-2')]]);
  });
});

describe('a hub id', () => {
  it('needs its token, and gives a folder that runs, without pickles or names that climb', async () => {
    await expect(listHubChoices('lab/gated', undefined)).rejects.toThrow(AccessError);
    await expect(listHubChoices('../up', undefined)).rejects.toThrow(/not a hub id/);
    const choices = await listHubChoices('lab/gated', 'hf_secret');
    expect(choices.map(({ label }) => label)).toEqual(['a-00001-of-00002.gguf', 'Safetensors folder']);
    expect(choices[0].files).toHaveLength(2);
    const path = await fetchHubChoice(choices[1], 'hf_secret', job);
    expect(new Model(path).info.family).toBe('Qwen3');
    expect(readdirSync(path)).not.toContain('pytorch_model.bin');
  });

  const fetchFirst = async (id, options = {}) =>
    fetchHubChoice((await listHubChoices(id, undefined))[0], options.token, job, options);

  it('that is gated comes with a token given after it was listed, and says when the terms are not accepted', async () => {
    const onAccess = vi.fn();
    await expect(fetchFirst('lab/terms', { onAccess })).rejects.toThrow(AccessError);
    await expect(fetchFirst('lab/terms', { token: 'hf_other', onAccess })).rejects.toThrow(/accept the terms/);
    expect(onAccess).not.toHaveBeenCalled();
    expect(readFileSync(await fetchFirst('lab/terms', { token: 'hf_secret', onAccess })).equals(BYTES)).toBe(true);
    expect(onAccess).toHaveBeenCalledOnce();
  });

  it("takes the token of Hugging Face's own tools", async () => {
    writeFileSync(join(process.env.HF_HOME, 'token'), 'hf_secret\n');
    expect(await listHubChoices('lab/gated', undefined)).toHaveLength(2);
    vi.stubEnv('HF_TOKEN', 'hf_other');
    await expect(listHubChoices('lab/gated', undefined)).rejects.toThrow(AccessError);
  });

  it('is refused by its config or header, before its weights are fetched', async () => {
    const check = async (path) => new Model(path);
    await expect(fetchFirst('lab/bert', { check })).rejects.toThrow(
      /family "bert" \(lab.bert.config.json\).*not downloaded/,
    );
    expect(hub.requests.at(-1).path).toMatch(/config.json$/);
    await expect(fetchFirst('lab/bloom', { check })).rejects.toThrow(/family "bloom".*not downloaded/);
    expect(readdirSync(join(process.env.XDG_CACHE_HOME, 'headlight', 'models', 'lab', 'bloom'))).toEqual([]);
    expect(await findByName('lab/tiny', scratchFolder())).toBeUndefined();
    expect(await fetchFirst('lab/tiny', { check })).toBe(await findByName('lab/tiny', scratchFolder()));
  });

  it('is let through as a GGUF file where llama.cpp may run it', async () => {
    mkdirSync(join(llamaFolder(), 'bins', 'any'), { recursive: true });
    expect(await fetchFirst('lab/bloom', { check: async (path) => new Model(path) })).toMatch(/big.gguf$/);
  });

  it('is fetched again once the hub has another file of that name', async () => {
    const path = await fetchFirst('lab/tiny');
    writeFileSync(path, Buffer.alloc(BYTES.length));
    expect(readFileSync(await fetchFirst('lab/tiny')).equals(BYTES)).toBe(true);
  });

  it('goes through the proxy that the environment names, unless that exempts the hub', async () => {
    let tunnels = 0;
    const proxy = createServer().on('connect', (_, client) => {
      tunnels++;
      const upstream = connect(new URL(hub.url).port, '127.0.0.1', () => client.write('HTTP/1.1 200 OK\r\n\r\n'));
      pipeline(client, upstream, client, () => undefined);
    });
    await once(proxy.listen(0, '127.0.0.1'), 'listening');
    vi.stubEnv('http_proxy', `http://127.0.0.1:${proxy.address().port}`);
    await fetchFirst('lab/tiny');
    vi.stubEnv('no_proxy', '127.0.0.1');
    await fetchFirst('lab/altered');
    proxy.close();
    expect(tunnels).toBe(2);
  });
});

it("finds the models in other tools' caches", async () => {
  const home = scratchFolder();
  const files = {
    'hf/hub/models--lab--small/snapshots/abc/model.safetensors': '',
    'hf/hub/models--lab--quantised/snapshots/abc/small-Q4_0.gguf': '',
    'hf/hub/models--lab--quantised/snapshots/abc/mmproj-f16.gguf': '',
    'ollama/manifests/registry/library/small/1b': JSON.stringify({
      layers: [{ mediaType: 'application/vnd.ollama.image.model', digest: 'sha256:ab12' }],
    }),
    'ollama/manifests/registry/library/small/broken': '{',
    'ollama/blobs/sha256-ab12': '',
    '.lmstudio/models/lab/other/other-Q8_0.gguf': '',
  };
  for (const [name, content] of Object.entries(files)) await writeAtomically(join(home, name), content);
  vi.stubEnv('HF_HUB_CACHE', '').stubEnv('HF_HOME', join(home, 'hf')).stubEnv('OLLAMA_MODELS', join(home, 'ollama'));
  expect((await findLocalModels(home)).map(({ origin, name }) => `${origin}: ${name}`)).toEqual([
    'Hugging Face: small-Q4_0',
    'Hugging Face: lab/small',
    'Ollama: small:1b',
    'LM Studio: other-Q8_0',
  ]);
});

it("follows LM Studio's moved folders and links", async () => {
  const [home, moved, chosen, linked] = Array.from({ length: 4 }, scratchFolder);
  writeFileSync(join(home, '.lmstudio-home-pointer'), `${moved}\n`);
  writeFileSync(join(moved, 'settings.json'), JSON.stringify({ downloadsFolder: chosen }));
  for (const path of [join(moved, 'models', 'a.gguf'), join(linked, 'b.gguf')]) await writeAtomically(path, '');
  symlinkSync(linked, join(chosen, 'owner'), 'junction');
  vi.stubEnv('OLLAMA_MODELS', home);
  expect((await findLocalModels(home)).map(({ name }) => name)).toEqual(['b', 'a']);
});

it('tells apart Ollama models that share their weights', async () => {
  const store = scratchFolder();
  const [tuned, base] = [
    addToOllama(store, 'a', { model: 'weights', adapter: 'more' }),
    addToOllama(store, 'b', { model: 'weights' }),
  ];
  vi.stubEnv('OLLAMA_MODELS', store);
  const paths = [await findByName('a'), await findByName('b:latest')];
  expect(paths).toEqual([tuned.manifest, base.model]);
  expect(paths.map(modelName)).toEqual(['a:latest', 'b:latest']);
});

it('a write that fails halfway leaves the old file whole, and names the cause', async () => {
  const path = scratchFile('report.json', 'old');
  const failing = async (file) => {
    await file.writeFile('half');
    throw Object.assign(new Error('write failed'), { code: 'ENOSPC' });
  };
  await expect(writeAtomically(path, failing)).rejects.toThrow(/the disk is full/);
  expect([readdirSync(dirname(path)), readFileSync(path, 'utf8')]).toEqual([['report.json'], 'old']);
});
