// Headlight and its peers take turns on the same token ids, so that a noisy minute hits them alike.

import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { range } from '../src/engine/core/numbers';
import {
  analyze,
  BACKENDS,
  gigabytes,
  MODEL,
  peakBytes,
  ratio,
  row,
  seconds,
  spread,
  textOf,
  warmEngine,
  type Scenario,
} from './harness';
import { Peer, pythonFor } from './peers';

const PEERS = ['transformers', 'llama.cpp'] as const;

/** Times the prompt if `newTokens` is 0, and otherwise each new token. */
function race(tokens: number, newTokens: number, rounds: number): Scenario {
  return async () => {
    const [engines, peers] = [[], []] as [Awaited<ReturnType<typeof warmEngine>>[], Peer[]];
    for (const backend of BACKENDS) engines.push(await warmEngine(backend));
    for (const name of PEERS) await peers[peers.push(new Peer(name, MODEL)) - 1]!.run(range(64), 4);
    const names = [...BACKENDS, ...PEERS];
    const [times, peaks] = [names.map((): number[] => []), names.map(() => 0)];
    for (let round = 0; round < rounds; round++) {
      const { prompt, ids } = await textOf(tokens);
      let sinkRate = 0;
      for (const [index, engine] of engines.entries()) {
        const arrivals: number[] = [];
        const whole = await seconds(async () => {
          const { report } = await analyze(
            engine,
            { prompt, maxNewTokens: newTokens },
            { onProgress: ({ kind }) => kind === 'token' && arrivals.push(performance.now()) },
          );
          if (report.run.reusedTokens > 0 || ids.some((id, position) => id !== report.tokens[position]!.id))
            throw new Error('The programs did not get the same work.');
          sinkRate = report.sinks.rate;
        });
        times[index]!.push(newTokens > 0 ? (arrivals.at(-1)! - arrivals[0]!) / (arrivals.length - 1) / 1000 : whole);
        peaks[index] = await peakBytes(engine);
      }
      for (const [index, peer] of peers.entries()) {
        const run = await peer.run(ids, newTokens);
        if (newTokens === 0 && Math.abs((run.sinkRate ?? sinkRate) - sinkRate) > 0.005)
          throw new Error('The programs disagree on the sink rate.');
        times[engines.length + index]!.push(newTokens > 0 ? run.tokenSeconds : run.seconds);
        peaks[engines.length + index] = run.peakBytes;
      }
    }
    names.forEach((name, index) => {
      const time = newTokens > 0 ? spread(times[index]!, 'ms a token', 1000) : spread(times[index]!, 's');
      row(
        name,
        time,
        `${ratio(times[engines.length]!, times[index]!)} the speed of transformers`,
        `peak ${gigabytes(peaks[index]!)}`,
      );
    });
    await Promise.all([...engines, ...peers].map((program) => program.close()));
  };
}

async function coldStart(): Promise<void> {
  pythonFor('transformers');
  const [ours, theirs] = [BACKENDS.map((): number[] => []), [] as number[]];
  for (let round = 0; round < 3; round++) {
    const { prompt, ids } = await textOf(100);
    for (const [index, backend] of BACKENDS.entries()) {
      const command = [
        'dist/cli.js',
        'analyze',
        '--raw',
        '--prompt',
        prompt,
        '--max-new-tokens',
        '32',
        '--backend',
        backend,
        '--out',
        'out/cold-start.json',
      ];
      ours[index]!.push(await seconds(() => promisify(execFile)(process.execPath, command)));
    }
    let peer: Peer | undefined;
    theirs.push(await seconds(() => (peer = new Peer('transformers', MODEL)).run(ids, 32)));
    await peer?.close();
  }
  BACKENDS.forEach((backend, index) =>
    row(backend, spread(ours[index]!, 's'), `${ratio(theirs, ours[index]!)} the speed of transformers`),
  );
  row('transformers', spread(theirs, 's'));
}

export const AGAINST_PEERS: Record<string, [title: string, Scenario]> = {
  generate: ['Writing 64 tokens after 100, with full tracing', race(100, 64, 7)],
  prompt512: ['A 512-token prompt with all diagnostics', race(512, 0, 5)],
  prompt2048: ['A 2,048-token prompt with all diagnostics', race(2048, 0, 3)],
  cold: ['From a new process to a finished report: 100 tokens and 32 new ones', coldStart],
};
