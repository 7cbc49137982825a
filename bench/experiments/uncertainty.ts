import { mean, range } from '../../src/engine/core/numbers';
import { chooseDetector } from '../../src/engine/detectors/detector-file';
import { scoreAnswer } from '../../src/engine/detectors/risk';
import { findFragile } from '../../src/engine/grounding/fragility';
import { spearman } from '../../src/engine/learning/metrics';
import { preparePrompt } from '../../src/engine/text/prompt';
import { matchesAnswer } from '../../src/engine/training/data/answer-match';
import type { QuestionRow } from '../../src/engine/training/data/dataset';
import { splitOf, type Split } from '../../src/engine/training/data/examples';
import { samplesFor, type CachedSamples } from '../../src/engine/training/gauge/sample-cache';
import {
  fitPromptProbe,
  promptStateOf,
  samplePrompts,
  scorePrompts,
  type PromptState,
} from '../../src/engine/training/gauge/train';
import { embedClaims, GAUGE_FILES, percentileOf } from '../../src/engine/uncertainty/gauge';
import { embeddingJudge, SAME_COSINE, STRING_JUDGE, type Judge } from '../../src/engine/uncertainty/judge';
import { clusterSamples } from '../../src/engine/uncertainty/semantic-entropy';
import { formatPercent } from '../../src/protocol/format';
import { LEAST_FIT, type Fragility } from '../../src/protocol/uncertainty';
import { examplesOf, formatAuroc, printTable, type Experiment, type Rig } from './common';
import { GUESSING_EXPERIMENTS } from './guessing';
import { jsonLines } from './results';

const GIVEN = { template: true, response: 'given' } as const;
/** The rows of ParaRel that the shipped detectors, and the shipped gauge, were trained and tested on. */
const [DETECTOR_ROWS, GAUGE_ROWS, RAGTRUTH_ROWS] = [1600, 640, 664];
const TIMED_EVERY = 10;

/** Each response against the accepted answers, beside people's verdict on it. */
async function judges({ workspace, encoder, task }: Rig, path: string): Promise<void> {
  const rows = jsonLines<QuestionRow & { judged: { response: string; correct: boolean }[] }>(path);
  const agreement = async (judge: Judge | undefined, heldOut: boolean): Promise<string[]> => {
    const outcomes: [predicted: boolean, correct: boolean][] = [];
    for (const { question, answers, judged } of rows
      .filter((row) => (splitOf(row) !== 'train') === heldOut)
      .slice(0, heldOut ? Infinity : 300)) {
      // One batch for each question is much faster than a text at a time.
      await embedClaims(
        workspace.encoder(encoder),
        question,
        [...answers, ...judged.map(({ response }) => response)],
        task,
      );
      for (const { response, correct } of judged) {
        let predicted = !judge && matchesAnswer(response, answers);
        for (const answer of judge ? answers : []) predicted ||= await judge!.same(question, answer, response);
        outcomes.push([predicted, correct]);
      }
    }
    const rate = (subset: typeof outcomes, value: (outcome: (typeof outcomes)[number]) => boolean): string =>
      mean(subset.map((item) => Number(value(item)))).toFixed(3);
    const among = (label: boolean): string =>
      rate(
        outcomes.filter(([, correct]) => correct === label),
        ([predicted]) => predicted === label,
      );
    return [
      String(outcomes.length),
      rate(outcomes, ([predicted, correct]) => predicted === correct),
      among(true),
      among(false),
    ];
  };
  const header = ['Verdicts', 'Agreement', 'On right answers', 'On wrong answers'];
  const at = (cosine: number): Judge => embeddingJudge(workspace.encoder(encoder), task, cosine);
  const tuning: string[][] = [];
  for (const cosine of [0.5, 0.6, 0.7, 0.8, 0.9])
    tuning.push([String(cosine), ...(await agreement(at(cosine), false))]);
  printTable('Tuning questions', [['Cosine', ...header], ...tuning]);
  printTable('Held-out questions', [
    ['Judge', ...header],
    ['Whole-word match', ...(await agreement(undefined, true))],
    ['Our string match', ...(await agreement(STRING_JUDGE, true))],
    [`With embeddings at ${SAME_COSINE}`, ...(await agreement(at(SAME_COSINE), true))],
  ]);
}

async function meanings(rig: Rig, path: string): Promise<void> {
  const { workspace, task } = rig;
  const { data, examples: test } = await examplesOf(rig, path, DETECTOR_ROWS, { test: Infinity });
  const labels = test.map((example) => example.labels.answer[0]!);
  const encoder = workspace.encoder(rig.encoder);
  const rows: string[][] = [];
  const add = async (
    name: string,
    count: number,
    steered: boolean,
    judge = embeddingJudge(encoder, task),
  ): Promise<void> => {
    const [results, seconds] = [[] as Awaited<ReturnType<typeof clusterSamples>>[], [] as number[]];
    for (const [at, { row }] of test.entries()) {
      await task.advance(name, at, test.length);
      const draw = (samples: number): Promise<CachedSamples> =>
        samplesFor(data, row, task, samples === 8 ? {} : { samples }, steered ? encoder : undefined);
      // Fewer samples are the first of the eight, so they are drawn again only to be timed, on some questions.
      const drawn = await draw(8);
      if (at % TIMED_EVERY === 0) seconds.push((await draw(count)).seconds);
      results.push(await clusterSamples(judge, drawn.prompt, drawn.samples.slice(0, count)));
    }
    const means = [
      results.map((item) => item.meanings.length),
      results.map((item) => item.effectiveSampleSize),
      seconds,
    ].map((item) => mean(item).toFixed(2));
    rows.push([
      name,
      formatAuroc(
        results.map(({ semanticEntropy }) => semanticEntropy),
        labels,
      ),
      ...means,
    ]);
  };
  await add('Plain, 8, string judge', 8, false, STRING_JUDGE);
  await add('Plain, 8', 8, false);
  await add('Plain, 4', 4, false);
  await add('Steered, 8', 8, true);
  await add('Steered, 4', 4, true);
  const { set } = chooseDetector(data.identity, undefined);
  const scores = test.map((example) => scoreAnswer(example.load(), set));
  for (const name of ['default', 'logprob'])
    rows.push([
      name,
      formatAuroc(
        scores.map((item) => item[name]!.answer![0]!),
        labels,
      ),
      '',
      '',
      '',
    ]);
  printTable(`${test.length} questions`, [
    ['Score', 'AUROC', 'Meanings', 'Effective samples', 'Processor seconds'],
    ...rows,
  ]);
}

async function gauge(rig: Rig, path: string): Promise<void> {
  const part = async (split: Split): Promise<PromptState[]> =>
    (await examplesOf(rig, path, GAUGE_ROWS, { [split]: Infinity })).examples.map(promptStateOf);
  const { data, examples } = await examplesOf(rig, path, DETECTOR_ROWS, { test: Infinity });
  const test = await samplePrompts(data, examples, rig.workspace.encoder(rig.encoder), rig.task);
  const probe = await fitPromptProbe(await part('train'), await part('validation'), rig.task);
  const { parameters } = GAUGE_FILES.read(GAUGE_FILES.find(data.identity, undefined).path!);
  const { predicted, entropies, sampled, fits, mismatchedFits } = scorePrompts(parameters, test);
  const labels = test.map(({ example }) => example.labels.answer[0]!);
  const scores = {
    Gauge: predicted,
    'Renyi entropy of its mixture': entropies,
    'Sampled spread': sampled,
    Probe: test.map(({ state }) => probe(state)),
  };
  printTable(`${test.length} questions`, [
    ['Score', 'AUROC', 'Spearman with the sampled spread'],
    ...Object.entries(scores).map(([name, item]) => [
      name,
      formatAuroc(item, labels),
      spearman(item, sampled).toFixed(3),
    ]),
    [
      'Own answer against another',
      formatAuroc([...fits, ...mismatchedFits], [...fits.map(() => 1), ...mismatchedFits.map(() => 0)]),
      '',
    ],
  ]);
  const warned = (subset: number[]): string =>
    formatPercent(mean(subset.map((fit) => Number(percentileOf(parameters.fits!, fit) < LEAST_FIT))));
  console.log(`Warned of: ${warned(fits)} of a prompt's own answers, ${warned(mismatchedFits)} of another's`);
}

async function fragile(rig: Rig, path: string): Promise<void> {
  const { workspace, model, encoder, task } = rig;
  const { data, examples: test } = await examplesOf(rig, path, RAGTRUTH_ROWS, { test: Infinity });
  const given = jsonLines<{ id: string; prompt: string; context_span: { start: number; end: number } }>(path);
  const points: (Fragility['tokens'][number] & { label: number; group: number; surprise: number })[] = [];
  for (const [at, example] of test.entries()) {
    await task.advance('Reading', at, test.length);
    const { prompt, context_span: span } = given.find(({ id }) => id === example.id)!;
    const [key, { transcript, logprobs }] = [data.cache.keyOf(example.key, 'fragility'), example.load()];
    if (!data.cache.has(key)) {
      const { ids } = preparePrompt(data.model.tokenizer, { prompt, response: example.response });
      const context = [...prompt].slice(span.start, span.end).join('');
      await data.cache.write(
        key,
        await findFragile(
          workspace,
          { source: { kind: 'model', model, ids }, report: { ...transcript, run: GIVEN }, encoder, context },
          task.silent(),
        ),
      );
    }
    const { tokens } = data.cache.read(key) as Fragility;
    const group = test.findIndex((other) => other.group === example.group);
    points.push(
      ...range(tokens.length).map((item) => ({
        ...tokens[item]!,
        group,
        label: example.labels.token[item]!,
        surprise: -logprobs[item]!,
      })),
    );
  }
  const [labels, groups] = [points.map(({ label }) => label), points.map(({ group }) => group)];
  const marked = (mark: 'wording' | 'source'): string[] => {
    const item = points.filter(({ marks }) => marks.includes(mark));
    return [formatPercent(item.length / points.length), formatPercent(mean(item.map(({ label }) => label)))];
  };
  printTable(`${test.length} answers, ${points.length} tokens, ${formatPercent(mean(labels))} in a span`, [
    ['Score', 'AUROC', 'Marked', 'Of those, in a span'],
    [
      'Leans on wording',
      formatAuroc(
        points.map(({ wording }) => wording),
        labels,
        groups,
      ),
      ...marked('wording'),
    ],
    [
      'Ignores the source',
      formatAuroc(
        points.map(({ source }) => -source!),
        labels,
        groups,
      ),
      ...marked('source'),
    ],
    [
      'Log-probability',
      formatAuroc(
        points.map(({ surprise }) => surprise),
        labels,
        groups,
      ),
      '',
      '',
    ],
  ]);
}

export const UNCERTAINTY_EXPERIMENTS: Record<string, Experiment> = {
  judge: { files: ['EVOUNA-TRIVIAQA'], run: judges },
  meanings: { files: ['PARAREL'], run: meanings },
  gauge: { files: ['PARAREL'], run: gauge },
  ...GUESSING_EXPERIMENTS,
  fragile: { files: ['RAGTRUTH-QA'], run: fragile },
};
