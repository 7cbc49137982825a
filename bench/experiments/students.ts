// The language-model, evidence and adapter recipes, with the extra baselines that the commands leave out.

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { largestIndices, mean } from '../../src/engine/core/numbers';
import { seededRandom, shuffled } from '../../src/engine/core/random';
import { RERANK_TOP_K } from '../../src/engine/grounding/evidence';
import type { QuestionRow } from '../../src/engine/training/data/dataset';
import { promptOf } from '../../src/engine/training/data/prompt-templates';
import { teachAdapter } from '../../src/engine/training/distillation/adapter';
import {
  bitsPerByte,
  keepTop,
  lossGap,
  passagesOf,
  scorePassages,
  trainOn,
  type Passage,
} from '../../src/engine/training/distillation/miniplm';
import {
  buildRetrievalDataset,
  evaluateFold,
  fitCalibration,
  FOLDS,
  OBJECTIVES,
  type Objective,
} from '../../src/engine/training/distillation/retriever';
import { shortlistLoss } from '../../src/engine/training/distillation/retriever-losses';
import { distil, studentSetupOf } from '../../src/engine/training/distillation/student';
import { BYTE_VOCAB_SIZE } from '../../src/engine/training/lab/dataset';
import { runLab } from '../../src/engine/training/lab/lab';
import { runArms, teachingOf } from '../../src/engine/training/trials';
import { entitiesOf } from '../../src/engine/uncertainty/sentence-checks';
import { writeAtomically } from '../../src/platform/files';
import { cachePath } from '../../src/platform/paths';
import { sentencesOf } from '../../src/protocol/sentences';
import { DEFAULT_SEEDS } from '../../src/protocol/teaching';
import { examplesOf, printTeaching, type Experiment, type Rig } from './common';

const FOLDER = cachePath('experiments');
const STEPS = 200;

async function distillation({ workspace, task }: Rig, text: string): Promise<void> {
  const folder = join(FOLDER, 'distillation');
  await runLab({ folder, text, attention: ['softmax'], rates: [0.01], seeds: 1, steps: 4 * STEPS }, task);
  printTeaching(
    await distil(
      workspace,
      { folder, text, teacher: join(folder, 'softmax'), recipe: 'pld', steps: STEPS },
      'pld',
      task,
    ),
  );
}

async function miniplm({ workspace, model, task }: Rig, text: string): Promise<void> {
  const setup = studentSetupOf(
    { folder: join(FOLDER, 'miniplm'), text, teacher: model, recipe: 'miniplm', steps: STEPS },
    BYTE_VOCAB_SIZE,
    task,
  );
  const all = passagesOf(readFileSync(text, 'utf8'), setup.settings.length);
  const [clean, heldOut, random] = [all.slice(0, 1560), all.slice(-64), seededRandom(1)];
  const boilerplate = 'Subscribe to our newsletter. All rights reserved. '.repeat(6).slice(0, clean[0]!.length);
  const dirty = clean.map((passage, at) =>
    at % 8 === 0 ? boilerplate : at % 8 === 1 ? shuffled([...passage], random).join('') : passage,
  );
  const prose = new Set(clean);
  for (const [title, corpus] of Object.entries({ 'with a quarter junk': dirty, 'on clean text': clean })) {
    const { passages, correlation } = await scorePassages(setup, workspace.model(model), corpus);
    const choices: Record<string, (seed: number) => Passage[]> = {
      'Random half': (seed) => shuffled(passages, seededRandom(seed)).slice(0, passages.length >> 1),
      MiniPLM: () => keepTop(passages, lossGap),
      'Hardest for the reference': () => keepTop(passages, ({ reference }) => reference),
      'Easiest for the teacher': () => keepTop(passages, ({ teacher }) => -teacher),
    };
    const results = await runArms(choices, DEFAULT_SEEDS, async (choose, seed, name) => {
      const chosen = choose(seed).map((passage) => passage.text);
      const kept = (isKind: (passage: string) => boolean): number =>
        chosen.filter(isKind).length / passages.filter((passage) => isKind(passage.text)).length;
      return {
        'Bits per byte': await bitsPerByte(await trainOn(setup, name, chosen, seed), heldOut, setup),
        'Boilerplate kept': kept((passage) => passage === boilerplate),
        'Noise kept': kept((passage) => passage !== boilerplate && !prose.has(passage)),
      };
    });
    printTeaching(
      teachingOf(title, results, { notes: [`The regression's Spearman correlation: ${correlation.toFixed(2)}`] }),
    );
  }
}

async function evidence({ workspace, model, encoder, task }: Rig, data: string): Promise<void> {
  const dataset = await buildRetrievalDataset(workspace, { model, encoder, data }, task);
  const rerankerTerm: Objective['loss'] = (scores, { encoderScores }, matches, gradient) =>
    shortlistLoss(scores, largestIndices(encoderScores, RERANK_TOP_K), matches, gradient);
  const methods: Record<string, Objective | undefined | 'reranker'> = {
    Untrained: undefined,
    'Slow scorer': 'reranker',
    ...OBJECTIVES,
    'True pairs and KL': {
      supervised: true,
      loss: (...given) => OBJECTIVES['True pairs alone'].loss(...given) + rerankerTerm(...given),
    },
    'Slow term alone': { supervised: false, loss: rerankerTerm },
  };
  const calibrate = await fitCalibration(dataset.claims, true, task);
  const valid = mean(
    dataset.claims.map(
      ({ rerankerScores, positive }) =>
        rerankerScores.filter((score, at) => at !== positive && calibrate(score) >= 0.75).length,
    ),
  );
  const notes = [
    `${dataset.claims.length} claims, ${mean(dataset.claims.map(({ count }) => count)).toFixed(0)} passages each, ${valid.toFixed(2)} valid near misses each`,
  ];
  printTeaching(
    teachingOf(
      'the evidence finder',
      await runArms(methods, FOLDS, (method, fold) => evaluateFold(dataset, method, fold - 1, task)),
      { notes },
    ),
  );
}

/** A correction is the model's wrong first sentence, up to its first new name, with the right name in that place. */
async function adapter(rig: Rig, path: string): Promise<void> {
  const { examples } = await examplesOf(rig, path, 640, { train: Infinity });
  const rows = examples.flatMap(({ row, response, labels }) => {
    const prompt = promptOf(row, true);
    const [name] = entitiesOf(response.slice(0, sentencesOf(response)[0]?.end), prompt);
    if (!labels.answer[0] || !name || name.end > 70) return [];
    return JSON.stringify({
      prompt,
      chosen: `${response.slice(0, name.start)}${(row as QuestionRow).answers[0]}.`,
      rejected: `${response.slice(0, name.end)}.`,
    });
  });
  const [data, out] = [join(FOLDER, 'corrections.jsonl'), join(FOLDER, 'adapter.safetensors')];
  await writeAtomically(data, rows.slice(0, 160).join('\n'));
  printTeaching(
    await teachAdapter(rig.workspace, { model: rig.model, encoder: rig.encoder, data, out, recipe: 'tars' }, rig.task),
  );
}

export const STUDENT_EXPERIMENTS: Record<string, Experiment> = {
  distillation: { files: ['WIKITEXT'], run: distillation },
  miniplm: { files: ['WIKITEXT'], run: miniplm },
  evidence: { files: ['XQUAD'], run: evidence },
  adapter: { files: ['PARAREL'], run: adapter },
};
