// Activation patching beside TransformerLens, and what "Why?" costs in forward passes.

import { runOf } from '../src/client/sections';
import { fetchHubChoice, listHubChoices, usualChoice } from '../src/setup/hub-models';
import { findByName } from '../src/setup/local-models';
import { analyze, BACKENDS, MODEL, ratio, row, seconds, spread, textOf, warmEngine, type Scenario } from './harness';
import { Peer } from './peers';

const GPT2 = 'openai-community/gpt2';
/** The first pair warms the programs up. */
const NAMES = [
  ['Anna', 'Tom'],
  ['Mary', 'John'],
  ['Sarah', 'Paul'],
  ['Emma', 'David'],
] as const;

async function gpt2(): Promise<string> {
  const job = { progress: (): void => undefined };
  return (await findByName(GPT2)) ?? fetchHubChoice(usualChoice(await listHubChoices(GPT2, undefined)), undefined, job);
}

async function headSweep(): Promise<void> {
  const model = await gpt2();
  const [engines, peer] = [await Promise.all(BACKENDS.map(warmEngine)), new Peer('TransformerLens', model)];
  const [ours, theirs] = [BACKENDS.map((): number[] => []), [] as number[]];
  let gap = 0;
  for (const [receiver, giver] of NAMES) {
    const textWith = (name: string): string =>
      `When ${receiver} and ${giver} went to the store, ${name} gave a drink to`;
    const options = {
      against: textWith(receiver),
      target: ` ${receiver}`,
      foil: ` ${giver}`,
      sites: ['heads' as const],
    };
    let expected: number[] | undefined;
    for (const [index, engine] of engines.entries()) {
      const run = await analyze(engine, { model, prompt: textWith(giver) });
      const started = performance.now();
      const { heads, againstIds, targetId, foilId } = await engine.call('patch', {
        ...runOf(run),
        ...options,
        method: 'exact',
      });
      ours[index]!.push((performance.now() - started) / 1000);
      if (!expected) {
        const ids = run.report.tokens.map(({ id }) => id);
        const found = await peer.ask<{ seconds: number; heads: number[][] }>({ ids, againstIds, targetId, foilId });
        theirs.push(found.seconds);
        expected = found.heads.flat();
      }
      gap = Math.max(gap, ...heads.flat().map((score, at) => Math.abs(score - expected![at]!)));
    }
  }
  await Promise.all([...engines, peer].map((program) => program.close()));
  if (!(gap < 1e-3)) throw new Error(`The programs' scores differ by ${gap}.`);
  BACKENDS.forEach((backend, index) => {
    const own = ours[index]!.slice(1);
    row(backend, spread(own, 's'), `${ratio(theirs.slice(1), own)} the speed of TransformerLens`);
  });
  row('TransformerLens', spread(theirs.slice(1), 's'), `scores differ by at most ${gap.toExponential(1)}`);
}

/** The forward pass is the least that there is: it keeps nothing but the last block's output. */
async function whyCost(): Promise<void> {
  for (const backend of BACKENDS) {
    const engine = await warmEngine(backend);
    for (const [name, model] of [
      ['GPT-2', await gpt2()],
      ['the default model', MODEL],
    ] as const) {
      for (const tokens of [16, 256]) {
        const [forward, why] = [[], []] as [number[], number[]];
        for (let round = 0; round < 4; round++) {
          const run = await analyze(engine, { model, prompt: (await textOf(tokens)).prompt });
          const place = { point: 'resid_post' as const, layer: run.report.model.layers - 1 };
          forward.push(await seconds(() => engine.call('activations', { source: run.source, ...place })));
          why.push(await seconds(() => engine.call('explain', { ...runOf(run), sentences: false })));
        }
        row(
          backend,
          `${name}, ${tokens} tokens`,
          spread(why.slice(1), 's'),
          `${ratio(why.slice(1), forward.slice(1))} a forward pass`,
        );
      }
    }
    await engine.close();
  }
}

export const CAUSAL: Record<string, [title: string, Scenario]> = {
  patching: ['All 144 head patches of GPT-2, on a sentence of 14 tokens', headSweep],
  why: ['"Why?" until its first figures', whyCost],
};
