// npm run bench [-- SCENARIO...]

import { availableParallelism, cpus } from 'node:os';
import { fetchModel } from '../src/setup/pinned-models';
import { AGAINST_PEERS } from './against-peers';
import { ALONE } from './alone';
import { CAUSAL } from './causal';
import { largeModel } from './large-model';
import { TOOLS } from './tools';

const SCENARIOS: typeof ALONE = {
  ...AGAINST_PEERS,
  ...CAUSAL,
  ...ALONE,
  ...TOOLS,
  large: ['A random-weight file of the shape of a 7B Q4_K_M model', largeModel],
};

async function main(chosen: string[]): Promise<void> {
  const unknown = chosen.find((name) => !(name in SCENARIOS));
  if (unknown) throw new Error(`There is no scenario "${unknown}". There are: ${Object.keys(SCENARIOS).join(', ')}.`);
  await fetchModel({ progress: () => undefined });
  console.log(
    `${cpus()[0]?.model}, ${availableParallelism()} cores, Node ${process.version}. Medians, with the range in brackets.`,
  );
  for (const [name, [title, run]] of Object.entries(SCENARIOS)) {
    if (chosen.length > 0 && !chosen.includes(name)) continue;
    console.log(`\n${title} [${name}]`);
    await run();
  }
}

main(process.argv.slice(2)).catch((error: unknown) => {
  console.error(error);
  process.exit(1);
});
