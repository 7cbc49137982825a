// Guarded generation, HalluSE and steered sampling, each where its paper's claim could hold.

import { analyze } from '../../src/engine/analysis/analyze';
import { chunks, largest, mean, range, sum } from '../../src/engine/core/numbers';
import { seededRandom, shuffled } from '../../src/engine/core/random';
import { Completer, samplingPolicy } from '../../src/engine/inference/completions';
import { aurocByItem, pairedBootstrap } from '../../src/engine/learning/paired';
import { claimsFor } from '../../src/engine/text/claims';
import { matchesAnswer } from '../../src/engine/training/data/answer-match';
import { readDataset, type QuestionRow } from '../../src/engine/training/data/dataset';
import { splitOf } from '../../src/engine/training/data/examples';
import { compareArms, teachingOf, type Figures } from '../../src/engine/training/trials';
import { HARD_STEERING } from '../../src/engine/uncertainty/different-answers';
import { GENTLE_STEERING } from '../../src/engine/uncertainty/diverse-sampling';
import { guard } from '../../src/engine/uncertainty/guard';
import { clozesOf, doubtOf } from '../../src/engine/uncertainty/halluse';
import { clusterAnswers, embeddingJudge } from '../../src/engine/uncertainty/judge';
import { clusterSamples, drawSamples } from '../../src/engine/uncertainty/semantic-entropy';
import { entitiesOf } from '../../src/engine/uncertainty/sentence-checks';
import { sentencesOf } from '../../src/protocol/sentences';
import { formatDifference } from '../../src/protocol/spread';
import { riskySpans, textOfRole } from '../../src/protocol/tokens';
import { printTable, type Experiment, type Rig } from './common';
import { printResults } from './results';

const GREEDY = { temperature: 0, topP: 1, seed: 0 };

/** Of the detectors' test split, without those that give their answer away. */
function testQuestions(path: string, count: number): QuestionRow[] {
  return (readDataset(path).rows as QuestionRow[])
    .filter((row) => splitOf(row) === 'test' && !matchesAnswer(row.question, row.answers))
    .slice(0, count);
}

function sentencesIn(text: string): string[] {
  return sentencesOf(text).map(({ start, end }) => text.slice(start, end));
}

/** Collects figures item by item, for `compareArms`. */
class Tally {
  readonly trials: Record<string, [Record<string, number[]>]> = {};

  add(method: string, figures: Record<string, number>): void {
    for (const [label, value] of Object.entries(figures)) ((this.trials[method] ??= [{}])[0][label] ??= []).push(value);
  }
}

const [GUARDED_PROMPTS, QUESTIONS_A_PROMPT, GUARDED_TOKENS, MAX_RISK] = [36, 3, 40, 0.5];

/** A claim is a sentence with a name or number that the prompt lacks. It is right if it has one of the three answers. */
async function guarded({ workspace, model, task }: Rig, path: string): Promise<void> {
  const tally = new Tally();
  for (const [at, rows] of chunks(
    testQuestions(path, GUARDED_PROMPTS * QUESTIONS_A_PROMPT),
    QUESTIONS_A_PROMPT,
  ).entries()) {
    await task.advance('Answering', at, GUARDED_PROMPTS);
    const prompt = `${rows.map(({ question }) => question).join(' ')} Answer each question in one short sentence.`;
    const request = { model, prompt, maxNewTokens: GUARDED_TOKENS, temperature: 0 };
    const { report } = await analyze(workspace, request, task.silent());
    const [plain, risky] = [textOfRole(report, 'response'), riskySpans(report, MAX_RISK)];
    const origin = report.text.lastIndexOf(plain);
    const safe = sentencesOf(plain).filter(
      ({ start, end }) => !risky.some((span) => span.start < origin + end && span.end > origin + start),
    );
    const answers = {
      Plain: sentencesIn(plain),
      'Abstain on high risk': risky.length > 0 ? [] : sentencesIn(plain),
      'Drop risky sentences': safe.map(({ start, end }) => plain.slice(start, end)),
      Guarded: sentencesIn((await guard(workspace, { ...request, check: 'tokens' }, task.silent())).answer),
    };
    for (const [method, sentences] of Object.entries(answers)) {
      const claims = sentences.filter((sentence) => entitiesOf(sentence, prompt).length > 0);
      const right = claims.filter((claim) => rows.some((row) => matchesAnswer(claim, row.answers))).length;
      tally.add(method, {
        'Any claim': Number(claims.length > 0),
        'Right claims': right,
        'Wrong claims': claims.length - right,
      });
    }
  }
  for (const baseline of ['Abstain on high risk', 'Drop risky sentences'])
    printResults(
      teachingOf('three questions a prompt', compareArms(tally.trials, { baselines: { Guarded: baseline } })),
    );
  const precision = (method: string, items: readonly number[]): number => {
    const [right, wrong] = ['Right claims', 'Wrong claims'].map((label) =>
      sum(items.map((item) => tally.trials[method]![0][label]![item]!)),
    );
    return right! / (right! + wrong!);
  };
  const all = range(tally.trials.Plain![0]['Any claim']!.length);
  printTable('The share of claims that are right', [
    ['Method', 'Share', 'Less plain'],
    ...Object.keys(tally.trials).map((method) => [
      method,
      precision(method, all).toFixed(2),
      formatDifference(
        pairedBootstrap(all, (items) => precision(method, items) - precision('Plain', items)),
        2,
      ),
    ]),
  ]);
}

const HALLUSE_ANSWERS = 80;

async function halluse({ workspace, model, encoder, task }: Rig, path: string): Promise<void> {
  const completer = new Completer(workspace, model, task.silent());
  const judge = embeddingJudge(workspace.encoder(encoder), task);
  const points: { label: number; entropy: number; surprise: number; checked: number }[] = [];
  for (const { question: prompt, answers } of testQuestions(path, HALLUSE_ANSWERS)) {
    await task.advance('Asking clozes', points.length, HALLUSE_ANSWERS);
    const claimOf = claimsFor(prompt);
    const policy = samplingPolicy(GREEDY, (text) => claimOf(text).isComplete);
    const { text, logprob, ids } = (await completer.complete(completer.promptIds({ prompt }), [policy], 24))[0]!;
    const { sentence } = claimOf(text);
    const entropies: number[] = [];
    for (const entity of entitiesOf(sentence, prompt).map(({ start, end }) => sentence.slice(start, end)))
      entropies.push((await doubtOf({ completer }, judge, prompt, entity, clozesOf(sentence, entity))).entropy);
    points.push({
      label: Number(!matchesAnswer(sentence, answers)),
      entropy: largest([0, ...entropies]),
      surprise: -logprob / ids.length,
      checked: Number(entropies.length > 0),
    });
  }
  const report = (title: string, some: typeof points): void => {
    const labels = some.map(({ label }) => label);
    const figuresOf = (score: 'entropy' | 'surprise'): Figures[] => [
      {
        AUROC: aurocByItem(
          some.map((point) => point[score]),
          labels,
        ),
      },
    ];
    const failing = (label: number): string =>
      mean(some.flatMap((point) => (point.label === label ? Number(point.entropy > 0.3) : []))).toFixed(2);
    const notes = [
      `${some.length} answers, ${sum(labels)} wrong. "balanced" fails ${failing(1)} of the wrong and ${failing(0)} of the right.`,
    ];
    printResults(
      teachingOf(title, compareArms({ 'Log-probability': figuresOf('surprise'), HalluSE: figuresOf('entropy') }), {
        notes,
      }),
    );
  };
  report('all answers', points);
  report(
    'answers with a name or number',
    points.filter(({ checked }) => checked),
  );
}

const [PEAKED_PROMPTS, TRUTH_SAMPLES, FEW_SAMPLES, PASSAGE_CHARACTERS] = [24, 16, 4, 600];
const PEAKED_ENTROPY = 0.8;

/** Questions with their passage, where a first draw finds few meanings. Many plain samples stand for the truth. */
async function steered({ workspace, model, encoder: folder, task }: Rig, path: string): Promise<void> {
  const short = (readDataset(path).rows as QuestionRow[]).filter(({ context }) => context!.length < PASSAGE_CHARACTERS);
  const [completer, encoder] = [new Completer(workspace, model, task.silent()), workspace.encoder(folder)];
  const [judge, estimates, rivals, truths] = [embeddingJudge(encoder, task), new Tally(), new Tally(), [] as number[]];
  for (const { context, question } of shuffled(short, seededRandom(1))) {
    if (truths.length === PEAKED_PROMPTS) break;
    await task.advance('Sampling', truths.length, PEAKED_PROMPTS);
    const prompt = `${context}\n\nAnswer in a few words: ${question}`;
    const [ids, few] = [completer.promptIds({ prompt }), { samples: FEW_SAMPLES, maxNewTokens: 12 }];
    const entropyOf = async (samples: number, seed: number): Promise<number> =>
      (await clusterSamples(judge, prompt, await drawSamples(completer, ids, prompt, { ...few, samples, seed })))
        .semanticEntropy;
    if ((await entropyOf(TRUTH_SAMPLES / 2, 100)) > PEAKED_ENTROPY) continue;
    const truth = await entropyOf(TRUTH_SAMPLES, 1);
    truths.push(truth);
    const plain = await drawSamples(completer, ids, prompt, few);
    const draws = {
      Plain: plain,
      'Strength 2': await drawSamples(completer, ids, prompt, few, encoder, { steering: GENTLE_STEERING }),
      'Strength 10': await drawSamples(completer, ids, prompt, few, encoder, { steering: HARD_STEERING }),
    };
    for (const [method, drawn] of Object.entries(draws)) {
      const { semanticEntropy, meanings, effectiveSampleSize } = await clusterSamples(judge, prompt, drawn);
      estimates.add(method, {
        "Entropy's error": Math.abs(semanticEntropy - truth),
        Meanings: meanings.length,
        'Effective samples': effectiveSampleSize,
      });
    }
    const answer = (await completer.complete(ids, [samplingPolicy(GREEDY)], few.maxNewTokens))[0]!.text;
    const away = await drawSamples(completer, ids, prompt, few, encoder, { steering: HARD_STEERING, avoid: [answer] });
    for (const [method, drawn] of Object.entries({ Plain: plain, 'Steered away': away })) {
      const others = (await clusterAnswers(judge, prompt, [answer, ...drawn.map(({ text }) => text)])).length - 1;
      rivals.add(method, { 'Finds another meaning': Number(others > 0), 'Other meanings': others });
    }
  }
  const notes = [`${truths.length} prompts, whose semantic entropy is ${mean(truths).toFixed(2)} nats on average`];
  printResults(teachingOf('semantic entropy', compareArms(estimates.trials), { notes }));
  printResults(teachingOf('a different answer', compareArms(rivals.trials)));
}

export const GUESSING_EXPERIMENTS: Record<string, Experiment> = {
  guard: { files: ['PARAREL'], run: guarded },
  halluse: { files: ['PARAREL'], run: halluse },
  steered: { files: ['XQUAD'], run: steered },
};
