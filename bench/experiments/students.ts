// The language-model, evidence and adapter recipes, with the extra baselines that the commands leave out.

import { existsSync, readFileSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { mean, sum } from '../../src/engine/core/numbers';
import { seededRandom, shuffled } from '../../src/engine/core/random';
import { Completer, samplingPolicy } from '../../src/engine/inference/completions';
import { matchesAnswer } from '../../src/engine/training/data/answer-match';
import type { QuestionRow } from '../../src/engine/training/data/dataset';
import { teachAdapter } from '../../src/engine/training/distillation/adapter';
import {
  bitsPerByte,
  keepTop,
  lossGap,
  passagesOf,
  scorePassages,
  trainOn,
  trigramBitsPerByte,
  type Passage,
} from '../../src/engine/training/distillation/miniplm';
import { buildRetrievalDataset, fitCalibration } from '../../src/engine/training/distillation/retrieval-data';
import { compareRankers, RANKERS } from '../../src/engine/training/distillation/retriever';
import { byTeachers } from '../../src/engine/training/distillation/retriever-fit';
import { distil, studentSetupOf } from '../../src/engine/training/distillation/student';
import { BYTE_VOCAB_SIZE } from '../../src/engine/training/lab/dataset';
import { runLab } from '../../src/engine/training/lab/lab';
import { runArms, teachingOf, type Figures } from '../../src/engine/training/trials';
import { writeAtomically } from '../../src/platform/files';
import { cachePath } from '../../src/platform/paths';
import { fetchModel, RERANKER } from '../../src/setup/pinned-models';
import type { Experiment, Rig } from './common';
import { LENS_EXPERIMENTS } from './lens';
import { jsonLines, printResults } from './results';

const FOLDER = cachePath('experiments');
const [STEPS, MINIPLM_STEPS] = [200, 2000];

async function distillation({ workspace, task }: Rig, text: string): Promise<void> {
  const folder = join(FOLDER, 'distillation');
  await runLab({ folder, text, attention: ['softmax'], rates: [0.01], seeds: 1, steps: 4 * STEPS }, task);
  printResults(
    await distil(
      workspace,
      { folder, text, teacher: join(folder, 'softmax'), recipe: 'pld', steps: STEPS },
      'pld',
      task,
    ),
  );
}

/** A mixed corpus, a quarter of it junk. The students are tested on clean text from elsewhere in the file. */
async function miniplm({ workspace, model, task }: Rig, text: string): Promise<void> {
  const request = {
    folder: join(FOLDER, 'miniplm'),
    text,
    teacher: model,
    recipe: 'miniplm',
    steps: MINIPLM_STEPS,
  } as const;
  const setup = studentSetupOf(request, BYTE_VOCAB_SIZE, task);
  const { length } = setup.settings;
  const all = passagesOf(readFileSync(text, 'utf8'), length);
  const [clean, heldOut, random] = [all.slice(0, 1200), all.slice(-64), seededRandom(1)];
  const boilerplate = 'Subscribe to our newsletter. All rights reserved. '.repeat(6).slice(0, 4 * length);
  const noise = (passage: string): string =>
    shuffled([...passage.replace(/[^ -~]/g, ' ').padEnd(4 * length)], random).join('');
  const corpus = clean.map((passage, at) => (at % 8 === 0 ? boilerplate : at % 8 === 1 ? noise(passage) : passage));
  const prose = new Set(clean);
  const { passages, correlation } = await scorePassages(setup, workspace.model(model), corpus);
  const choices: Record<string, (seed: number) => Passage[]> = {
    'Random half': (seed) => shuffled(passages, seededRandom(seed)).slice(0, passages.length >> 1),
    MiniPLM: () => keepTop(passages, lossGap),
  };
  const results = await runArms(choices, 1, async (choose, seed, name) => {
    const chosen = choose(seed).map((passage) => passage.text);
    const kept = (isKind: (passage: string) => boolean): number =>
      chosen.filter(isKind).length / passages.filter((passage) => isKind(passage.text)).length;
    return {
      'Bits per byte': await bitsPerByte(await trainOn(setup, name, chosen, seed), heldOut, setup),
      'Trigram table': trigramBitsPerByte(chosen, heldOut, length),
      'Boilerplate kept': kept((passage) => passage === boilerplate),
      'Noise kept': kept((passage) => passage !== boilerplate && !prose.has(passage)),
    };
  });
  printResults(
    teachingOf('with a quarter junk', results, {
      notes: [`The regression's Spearman correlation: ${correlation.toFixed(2)}`],
    }),
  );
}

async function evidence({ workspace, model, encoder, task }: Rig, data: string): Promise<void> {
  const request = {
    model,
    encoder,
    data,
    limit: 100,
    reranker: await fetchModel({ progress: () => undefined }, RERANKER),
  };
  const { documents } = await buildRetrievalDataset(workspace, request, task);
  const queries = documents.flatMap((document) => document.queries);
  const calibrate = await fitCalibration(queries, true, task);
  const valid = queries.map(
    ({ rerankerScores, positive }) =>
      rerankerScores.filter((score, at) => at !== positive && calibrate(score) >= 0.75).length,
  );
  const notes = [
    `${queries.length} questions of ${documents.length} documents, ${mean(documents.map(({ passages }) => passages.length)).toFixed(0)} passages each, ${mean(valid).toFixed(2)} valid near misses each`,
  ];
  const given = { Untrained: 'encoder', Reranker: 'reranker' } as const;
  const rankers = {
    ...given,
    ...RANKERS.cprd,
    ...RANKERS.mcad,
    'Reranker alone': byTeachers({ dual: false, reranker: true, fusion: false }),
    'Both, no fusion': byTeachers({ dual: true, reranker: true, fusion: false }),
  };
  const dual = 'Dual encoder alone';
  const baselines = {
    CPRD: 'True pairs alone',
    [dual]: 'Principal axes',
    MCAD: dual,
    'Reranker alone': dual,
    'Both, no fusion': dual,
  };
  printResults(
    teachingOf('on the question alone', await compareRankers(documents, rankers, baselines, task), { notes }),
  );
}

const CORRECTIONS = 32;

/** A correction is a ParaRel sentence with the right ending, where the model would end it wrongly. */
async function adapter({ workspace, model, encoder, task }: Rig, path: string): Promise<void> {
  const completer = new Completer(workspace, model, task.silent());
  const facts = jsonLines<QuestionRow & { cloze: string }>(path);
  const rows: Record<'prompt' | 'chosen' | 'rejected', string>[] = [];
  for (const { question: prompt, cloze, answers } of facts) {
    await task.advance('Finding wrong answers', rows.length, CORRECTIONS);
    const ids = [...completer.promptIds({ prompt }), ...completer.model.tokenizer.encode(cloze)];
    const [guess] = await completer.complete(
      ids,
      [samplingPolicy({ temperature: 0, topP: 1, seed: 0 }, (text) => /[.,]/.test(text))],
      4,
    );
    const [name] = /^ (the )?\p{Lu}[\p{L} ]*(?=[.,])/u.exec(guess!.text) ?? [];
    if (name && !matchesAnswer(name, answers))
      rows.push({ prompt, chosen: `${cloze} ${answers[0]}.`, rejected: `${cloze}${name}.` });
    if (rows.length === CORRECTIONS) break;
  }
  const [data, out] = [join(FOLDER, 'corrections.jsonl'), join(FOLDER, 'adapter.safetensors')];
  await writeAtomically(data, rows.map((row) => JSON.stringify(row)).join('\n'));
  await rm(out, { force: true });
  printResults(await teachAdapter(workspace, { model, encoder, data, out, recipe: 'tars', seeds: 1 }, task));
  if (!existsSync(out)) return;
  const reworded = async (file: string | undefined): Promise<Figures> => {
    const totals: number[][] = [];
    for (const { prompt, chosen, rejected } of rows.slice(0, CORRECTIONS / 2)) {
      const ids = completer.promptIds({ prompt: `I have forgotten something. ${prompt} Please remind me.` });
      const logprobOf = async (answer: string): Promise<number> =>
        sum(
          await workspace.logprobs(completer.model, ids, completer.model.tokenizer.encode(answer), task, {
            variant: { adapter: file },
          }),
        );
      totals.push([await logprobOf(chosen), await logprobOf(rejected)]);
    }
    return {
      'Prefers the correction': totals.map(([a, b]) => Number(a! > b!)),
      "Correction's log-probability": totals.map(([a]) => a!),
    };
  };
  printResults(teachingOf('on trained facts, reworded', await runArms({ Untuned: undefined, TARS: out }, 1, reworded)));
}

export const STUDENT_EXPERIMENTS: Record<string, Experiment> = {
  ...LENS_EXPERIMENTS,
  distillation: { files: ['WIKITEXT'], run: distillation },
  miniplm: { files: ['WIKITEXT'], run: miniplm },
  evidence: { files: ['XQUAD'], run: evidence },
  adapter: { files: ['PARAREL'], run: adapter },
};
