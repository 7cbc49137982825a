// The other programs in the benchmark, each a Python process that stays loaded between runs.

import { execFileSync, spawn, spawnSync, type ChildProcessByStdio } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import type { Readable, Writable } from 'node:stream';
import { cachePath } from '../src/platform/paths';

export type PeerName = 'transformers' | 'llama.cpp' | 'TransformerLens';

export interface PeerRun {
  seconds: number;
  tokenSeconds: number;
  peakBytes: number;
  sinkRate?: number;
}

const NEEDS: Record<PeerName, { modules: string; packages: string[] }> = {
  transformers: {
    modules: 'transformers, gguf, accelerate',
    packages: ['torch', 'transformers', 'gguf', 'accelerate'],
  },
  TransformerLens: { modules: 'transformer_lens', packages: ['transformer-lens>=4'] },
  'llama.cpp': { modules: 'llama_cpp', packages: ['llama-cpp-python'] },
};

const ready = new Set<PeerName>();

/** `HEADLIGHT_PYTHON`, else an environment in the cache that gets the peer's packages on first use. */
export function pythonFor(peer: PeerName): string {
  if (process.env.HEADLIGHT_PYTHON) return process.env.HEADLIGHT_PYTHON;
  const folder = cachePath('bench-python');
  const python = join(folder, process.platform === 'win32' ? 'Scripts/python.exe' : 'bin/python');
  if (!existsSync(python)) execFileSync('python3', ['-m', 'venv', folder]);
  if (!ready.has(peer) && spawnSync(python, ['-c', `import ${NEEDS[peer].modules}`]).status !== 0) {
    console.error(`Installing ${peer} into ${folder}, once. This takes some minutes and up to 6 GB.`);
    execFileSync(python, ['-m', 'pip', 'install', '--quiet', ...NEEDS[peer].packages], { stdio: 'inherit' });
  }
  ready.add(peer);
  return python;
}

export class Peer {
  private readonly child: ChildProcessByStdio<Writable, Readable, Readable>;
  private readonly lines: AsyncIterator<string>;
  private log = '';

  constructor(name: PeerName, model: string) {
    this.child = spawn(
      pythonFor(name),
      name === 'TransformerLens' ? ['bench/patching_peer.py', model] : ['bench/peer.py', name, model],
      {
        env: { ...process.env, HF_HUB_OFFLINE: '1' },
      },
    );
    this.child.stderr.on('data', (text: Buffer) => (this.log = (this.log + text.toString()).slice(-2000)));
    this.lines = createInterface(this.child.stdout)[Symbol.asyncIterator]();
  }

  run(ids: number[], newTokens: number): Promise<PeerRun> {
    return this.ask({ ids, newTokens });
  }

  async ask<Answer>(job: object): Promise<Answer> {
    this.child.stdin.write(`${JSON.stringify(job)}\n`);
    const line = await this.lines.next();
    if (line.done) throw new Error(`The peer failed:\n${this.log}`);
    return JSON.parse(line.value) as Answer;
  }

  async close(): Promise<void> {
    this.child.stdin.end();
    await once(this.child, 'exit');
  }
}
