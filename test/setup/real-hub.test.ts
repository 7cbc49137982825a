import { join } from 'node:path';
import { expect, it } from 'vitest';
import { headlight } from '../support/cli';
import { readJson, scratchFolder } from '../support/files';

// The one test that reaches the hub. It downloads 350 MB, so it runs only in a full run.
it.skipIf(!process.env.HEADLIGHT_TEST_ALL)(
  'fetches distilgpt2 by its id, and then runs it offline',
  { timeout: 300_000 },
  () => {
    const home = scratchFolder();
    const env = { XDG_CACHE_HOME: home, HF_HOME: home, HF_HUB_CACHE: home, HF_TOKEN: '', HF_TOKEN_PATH: '' };
    const model = ['--model', 'distilbert/distilgpt2', '--prompt', 'Hello world'];
    const fetched = headlight(['tokenize', ...model], { ...env, HF_HUB_OFFLINE: '0' });
    expect(fetched.status, fetched.stderr).toBe(0);
    headlight(['analyze', ...model, '--max-new-tokens', '0', '--out', join(home, 'run.json')], env);
    expect(readJson(join(home, 'run.json'))).toMatchObject({
      model: { name: 'distilgpt2', family: 'GPT-2', layers: 6 },
      tokens: [{ id: 15496 }, { id: 995 }],
    });
  },
);
