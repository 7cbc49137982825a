import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { useBackend } from '../../src/engine/backend/tfjs/runtime';
import { sum } from '../../src/engine/core/numbers';
import { Task } from '../../src/engine/core/task';
import { Workspace } from '../../src/engine/inference/workspace';
import { ablation } from '../../src/engine/interpret/ablation';
import { explain } from '../../src/engine/interpret/explain';
import { causalReference, expectClose, patchIds, relevanceUnder, runOfIds } from '../support/causal';
import { BACKENDS, DISTILGPT2, GPT2, lacks, lacksBackend, SMOLLM2, tiny } from '../support/files';

const FAMILIES =
  'llama llama3 mistral qwen2-window qwen3 gpt2 neox neox-serial gemma2-capped gemma3 phi3 olmo2 diffllama';
const TINY = FAMILIES.split(' ').map((name) => [`tiny-${name}`, tiny(name)]);
// Each real model runs on one backend, which keeps the test short.
const REAL = {
  wasm: [['distilgpt2', DISTILGPT2]],
  native: [
    ['gpt2', GPT2],
    ['smollm2', SMOLLM2],
  ],
};
const [workspace, task] = [new Workspace(), new Task()];
afterAll(() => workspace.dispose());

for (const backend of BACKENDS) {
  describe.skipIf(lacksBackend(backend))(`on ${backend}, as in PyTorch`, () => {
    beforeAll(() => useBackend(backend));

    for (const [name, model] of [...TINY, ...REAL[backend]]) {
      describe.skipIf(lacks(model))(name, { timeout: 180_000 }, () => {
        const expected = causalReference(name);
        const run = runOfIds(model, expected.ids);
        const rivals = { target: expected.target, foil: expected.foil };
        const expectScores = (found, scores) =>
          ['heads', 'mlps', 'residual'].forEach((site) => expectClose(site, found[site], scores[site]));

        it('direct attribution', async () => {
          const found = await explain(workspace, { ...run, ...rivals, sentences: false }, task);
          expectClose('metric', found.metric, expected.metric);
          for (const part of ['heads', 'mlps', 'embedding']) expectClose(part, found[part], expected.direct[part]);
          expect(found.neurons[0]).toEqual({
            ...expected.direct.neuron,
            value: expect.closeTo(expected.direct.neuron.value, 3),
          });
          expectClose('attended', sum(found.attended), sum(found.heads.flat()));
          expectClose('relevance', found.relevance, expected.relevance.attnlrp);
          expectClose('lens', found.lens.at(-1).metric, expected.metric);
        });

        it.each(['gradient', 'relp', 'frozenAttention'])('relevance by %s', async (rule) =>
          expectClose(rule, await relevanceUnder(workspace, run, rivals, rule), expected.relevance[rule]),
        );

        it('patches', async () => {
          const found = await patchIds(workspace, run, expected.againstIds, rivals);
          expect(found).toMatchObject({ normalised: true, againstMetric: expect.closeTo(expected.againstMetric, 3) });
          expect(found.exact).toBeUndefined();
          expectScores(found, expected.denoising);
          if (!expected.noising) return;
          expectScores(
            await patchIds(workspace, run, expected.againstIds, { ...rivals, direction: 'noising' }),
            expected.noising,
          );
        });

        it.runIf(expected.estimates)('ranks by attribution patching, and patches the best exactly', async () => {
          const found = await patchIds(workspace, run, expected.againstIds, { ...rivals, method: 'ranked' });
          for (const [site, estimates] of Object.entries(expected.estimates)) {
            const isExact = (layer, index) =>
              found.exact.some((own) => own.site === site && own.layer === layer && own.index === index);
            const mixed = expected.denoising[site].map((row, layer) =>
              row.map((score, index) => (isExact(layer, index) ? score : [estimates[layer]].flat()[index])),
            );
            expectClose(site, found[site], mixed);
          }
        });

        it.runIf(name.startsWith('tiny') && name !== 'tiny-diffllama')('ablation by mean and by zero', async () => {
          const { layer } = expected.ablations;
          const sites = {
            heads: { kind: 'head', head: 1 },
            neurons: { kind: 'neuron', neuron: 1 },
            mlps: { kind: 'mlp' },
          };
          for (const [kind, site] of Object.entries(sites)) {
            const { rows } = await ablation(workspace, { ...run, ...rivals, sites: [{ ...site, layer }] }, task);
            const [mean, , zero] = expected.ablations[kind];
            expectClose(
              kind,
              rows.map(({ metric }) => metric),
              [expected.metric, mean, zero],
            );
          }
        });
      });
    }
  });
}
