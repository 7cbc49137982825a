// The language-model, evidence and adapter recipes, with the rivals that the commands leave out.

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { largestIndices, mean } from '../../src/engine/core/numbers';
import { seededRandom, shuffled } from '../../src/engine/core/random';
import { CANDIDATES } from '../../src/engine/grounding/evidence';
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
  foldFigures,
  FOLDS,
  matcherOf,
  OBJECTIVES,
  scoreSheet,
  type Objective,
} from '../../src/engine/training/distillation/retriever';
import { shortlistLoss } from '../../src/engine/training/distillation/retriever-losses';
import { classroomOf, distil } from '../../src/engine/training/distillation/student';
import { BYTE_VOCABULARY } from '../../src/engine/training/lab/dataset';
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
  const room = classroomOf(
    { folder: join(FOLDER, 'miniplm'), text, teacher: model, recipe: 'miniplm', steps: STEPS },
    BYTE_VOCABULARY,
    task,
  );
  const all = passagesOf(readFileSync(text, 'utf8'), room.settings.length);
  const [clean, heldOut, random] = [all.slice(0, 1560), all.slice(-64), seededRandom(1)];
  const boilerplate = 'Subscribe to our newsletter. All rights reserved. '.repeat(6).slice(0, clean[0]!.length);
  const dirty = clean.map((own, at) =>
    at % 8 === 0 ? boilerplate : at % 8 === 1 ? shuffled([...own], random).join('') : own,
  );
  const prose = new Set(clean);
  for (const [title, corpus] of Object.entries({ 'with a quarter junk': dirty, 'on clean text': clean })) {
    const { passages, correlation } = await scorePassages(room, workspace.model(model), corpus);
    const choices: Record<string, (seed: number) => Passage[]> = {
      'Random half': (seed) => shuffled(passages, seededRandom(seed)).slice(0, passages.length >> 1),
      MiniPLM: () => keepTop(passages, lossGap),
      'Hardest for the reference': () => keepTop(passages, ({ reference }) => reference),
      'Easiest for the teacher': () => keepTop(passages, ({ teacher }) => -teacher),
    };
    const arms = await runArms(choices, DEFAULT_SEEDS, async (choose, seed, name) => {
      const chosen = choose(seed).map((own) => own.text);
      const kept = (isKind: (own: string) => boolean): number =>
        chosen.filter(isKind).length / passages.filter((own) => isKind(own.text)).length;
      return {
        'Bits per byte': await bitsPerByte(await trainOn(room, name, chosen, seed), heldOut, room),
        'Boilerplate kept': kept((own) => own === boilerplate),
        'Noise kept': kept((own) => own !== boilerplate && !prose.has(own)),
      };
    });
    printTeaching(
      teachingOf(title, arms, { notes: [`The regression's Spearman correlation: ${correlation.toFixed(2)}`] }),
    );
  }
}

async function evidence({ workspace, model, encoder, task }: Rig, data: string): Promise<void> {
  const sheet = await scoreSheet(workspace, { model, encoder, data }, task);
  const slowTerm: Objective['loss'] = (scores, { fast }, matches, gradient) =>
    shortlistLoss(scores, largestIndices(fast, CANDIDATES), matches, gradient);
  const arms: Record<string, Objective | undefined | 'slow'> = {
    Untrained: undefined,
    'Slow scorer': 'slow',
    ...OBJECTIVES,
    'True pairs and KL': {
      paired: true,
      loss: (...given) => OBJECTIVES['True pairs alone'].loss(...given) + slowTerm(...given),
    },
    'Slow term alone': { paired: false, loss: slowTerm },
  };
  const matcher = await matcherOf(sheet.claims, true, task);
  const valid = mean(
    sheet.claims.map(
      ({ gains, positive }) => gains.filter((gain, at) => at !== positive && matcher(gain) >= 0.75).length,
    ),
  );
  const notes = [
    `${sheet.claims.length} claims, ${mean(sheet.claims.map(({ count }) => count)).toFixed(0)} passages each, ${valid.toFixed(2)} valid near misses each`,
  ];
  printTeaching(
    teachingOf(
      'the evidence finder',
      await runArms(arms, FOLDS, (arm, fold) => foldFigures(sheet, arm, fold - 1, task)),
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
