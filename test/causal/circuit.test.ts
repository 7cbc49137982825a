// GPT-2's indirect-object circuit, from "Interpretability in the Wild", through the command line and the library.

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { readReportFile } from '../../src/client/report-file';
import { Headlight } from '../../src/library';
import { headLabel, rankedHeads } from '../../src/presentation/why';
import { expectClose } from '../support/causal';
import { headlight } from '../support/cli';
import { fixture, GPT2, lacks, readJson, scratchFile, scratchFolder, shared, tiny } from '../support/files';

const NAME_MOVERS = ['9.9', '9.6', '10.0'];
const NEGATIVE_MOVERS = ['10.7', '11.10'];
const S_INHIBITION = ['7.3', '7.9', '8.6', '8.10'];
const ranked = (table, sign = 1) =>
  rankedHeads(table).flatMap((head) => (sign * head.value > 0 ? headLabel(head) : []));

describe.skipIf(lacks(GPT2))('GPT-2', () => {
  it('has the published name movers and S-inhibition heads, over a file of pairs', () => {
    const rows = [
      ['Mary', 'John', 'went to the store', 'gave a drink'],
      ['Tom', 'Anna', 'got to the station', 'handed a ticket'],
      ['Paul', 'Sarah', 'sat in the garden', 'passed a book'],
    ].map(([a, b, place, deed]) =>
      [...[b, a].map((giver) => `"When ${a} and ${b} ${place}, ${giver} ${deed} to"`), `" ${a}"`, `" ${b}"`].join(),
    );
    const [pairs, out] = [
      scratchFile('pairs.csv', ['prompt,against,target,foil', ...rows].join('\n')),
      join(scratchFolder(), 'ioi.json'),
    ];
    const { status, stderr } = headlight(['explain', '--model', GPT2, '--pairs', pairs, '--out', out]);
    expect(status, stderr).toBe(0);
    const found = readJson(out).pairs;
    const [patched, direct] = [found.heads, found.direct].map((table) =>
      table.map((row) => row.map(({ mean }) => mean)),
    );
    expect(found.pairs).toBe(3);
    expect(ranked(direct).slice(0, 3).sort()).toEqual(NAME_MOVERS.toSorted());
    expect(ranked(direct, -1).slice(0, 2).sort()).toEqual(NEGATIVE_MOVERS);
    expect(ranked(patched).slice(0, 8)).toEqual(expect.arrayContaining(S_INHIBITION));
  });

  it.skipIf(lacks(shared('methods', 'gpt2-ioi.json')))('gives the worked example', () => {
    const [expected, out] = [readJson(shared('methods', 'gpt2-ioi.json')), join(scratchFolder(), 'why.json')];
    const given = [
      '--prompt',
      expected.prompt,
      '--against-prompt',
      expected.against,
      '--target',
      expected.target,
      '--foil',
      expected.foil,
    ];
    const { stdout } = headlight(['explain', '--model', GPT2, '--raw', ...given, '--out', out]);
    const found = readJson(out);
    for (const field of ['prompt', 'against', 'target', 'foil', 'ids', 'againstIds', 'targetId', 'foilId', 'tokens'])
      expect(found[field], field).toEqual(expected[field]);
    for (const field of [
      'metric',
      'againstMetric',
      'heads',
      'mlps',
      'embedding',
      'rest',
      'patchHeads',
      'patchResidual',
    ])
      expectClose(field, found[field], expected[field]);
    expectClose(
      'relevance',
      [0, 1, 3].map((token) => found.relevance[token]),
      [-0.0581, 3.1505, -0.9294],
    );
    expectClose('attended', [found.attended[1], found.attended[3]], [5.8709, -1.9047]);
    expect(stdout).toMatch(/In the text, “Emma”.* most for “Emma”/);
    expect(readReportFile(out).patching.heads).toEqual(found.patchHeads);
  });
});

describe('the library', () => {
  it('reads a hook point, and every section reaches every export', async () => {
    const engine = new Headlight({ backend: 'wasm' });
    try {
      const { layer, position, models } = readJson(fixture('hooks.json'));
      const ids = {
        source: { kind: 'model', model: tiny('llama'), ids: models.llama.ids },
        report: { tokens: models.llama.ids },
      };
      const rows = await engine.activations(ids, { point: 'mlp_post', layer });
      expectClose('mlp_post', [...rows[position]], models.llama.points.mlp_post.activation, 5e-5);

      let run = await engine.analyze({
        model: tiny('llama'),
        prompt: '=she | <b>saw</b>. It was a',
        raw: true,
        maxNewTokens: 3,
      });
      run = await engine.add(run, 'explanation', {});
      run = await engine.add(run, 'patching', { against: '=she | <b>saw</b>. It was b' });
      run = await engine.add(run, 'ablation', { sites: [{ kind: 'sink' }] });
      run = await engine.add(run, 'steering', { positive: ['a b'], negative: ['c d'], maxNewTokens: 3 });
      const folder = scratchFolder();
      const read = async (name) => (
        await engine.export(run, join(folder, name)),
        readFileSync(join(folder, name), 'utf8')
      );
      await read('run.json');
      expect(readReportFile(join(folder, 'run.json'))).toEqual(JSON.parse(JSON.stringify(run.report)));
      const markdown = await read('run.md');
      for (const title of [
        '## Why “',
        '## Direct attribution',
        '## Patching against',
        '## Without the sink',
        '## Steering',
      ])
        expect(markdown).toContain(title);
      expect(markdown).not.toMatch(/\| .*[^\\]<b>/);
      expect(await read('run.csv')).toMatch(/"relevance","direct_attribution","patch_layer_0"/);
    } finally {
      await engine.close();
    }
  });
});

it.each([
  [['explain', '--prompt', 'a', '--noising'], /needs --against-prompt/],
  [['ablate', '--prompt', 'a'], /Say what to ablate/],
  [['ablate', '--prompt', 'a', '--head', '9'], /Write it as layer\.head/],
  [['steer', '--prompt', 'a'], /--positive and --negative/],
  [['analyze', '--prompt', 'a', '--strength', '2'], /--strength needs/],
])('%j is refused', (given, message) => {
  const { status, stderr } = headlight([...given, '--model', tiny('llama')]);
  expect([status, stderr]).toEqual([2, expect.stringMatching(message)]);
});
