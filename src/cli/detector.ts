import { Command, InvalidArgumentError, Option } from 'commander';
import { EVALUATION_FORMATS, exportEvaluation } from '../client/exports/evaluation';
import { checkOutput, checkWritable } from '../client/exports/output';
import type { DataRequest, Evaluation } from '../protocol/detectors';
import { InputError } from '../protocol/errors';
import { evaluationTables } from '../protocol/evaluation-tables';
import { plural } from '../protocol/format';
import type { BackendChoice } from '../protocol/messages';
import { callOptions, modelPath, number, OPTIONS, repeated, withEngine } from './session';
import { note, print, printTable, warn } from './terminal';
import type { EngineClient } from '../client/engine-client';

interface Options {
  model?: string;
  data?: string[];
  limit?: number[];
  encoding?: string;
  cache?: string;
  shard?: [number, number];
  detector?: string;
  heldOut?: boolean;
  backend: BackendChoice;
  out: string[];
}

function parseShard(text: string): [number, number] {
  const [shard = 1, shards = 0] = /^\d+\/\d+$/.test(text) ? text.split('/').map(Number) : [];
  if (shards < 1 || shard > shards)
    throw new InvalidArgumentError('Write it as i/n, with i from 1 to n or from 0 to n - 1.');
  // Slurm arrays often count from 0 and GNU parallel from 1. Shard 0 is shard n, so both cover everything.
  return [shard || shards, shards];
}

/** A command over labelled data. With --shard it only extracts features. */
function dataCommand(
  name: string,
  check: (options: Options) => void,
  run: (engine: EngineClient, request: DataRequest, options: Options) => Promise<void>,
): Command {
  return new Command(name)
    .addOption(OPTIONS.model())
    .option('--data <file>', 'JSONL or CSV; may be repeated (default: generated questions)', repeated(String))
    .option('--limit <n>', 'rows to take from the start of each file; repeat it to give each its own', repeated(number))
    .addOption(
      new Option('--shard <i/n>', 'only extract this share of the features, into the cache').argParser(parseShard),
    )
    .option('--cache <folder>', 'for features (default: in the user cache)')
    .addOption(OPTIONS.encoding())
    .addOption(OPTIONS.backend())
    .action((options: Options) =>
      withEngine(options.backend, async (engine) => {
        check(options);
        const { data = [], limit: limits, encoding, cache, shard } = options;
        const request = { model: await modelPath(options.model), data, limits, encoding, cache };
        if (!shard) return run(engine, request, options);
        const { rows, warnings } = await engine.call('extractShard', { ...request, shard }, callOptions);
        warn(warnings);
        print(
          `Shard ${shard.join(' of ')} of ${plural(rows, 'row')} is in the cache. When all are, run the same command without --shard.`,
        );
      }),
    );
}

function isEvaluationPath(path: string): boolean {
  return EVALUATION_FORMATS.some((format) => path.toLowerCase().endsWith(`.${format}`));
}

function detectorPath({ detector, out }: Options): string | undefined {
  const paths = new Set([detector ?? [], out.filter((path) => !isEvaluationPath(path))].flat());
  if (paths.size > 1) throw new InputError(`Name one place for the detector, not ${[...paths].join(' and ')}.`);
  return [...paths][0];
}

async function present(evaluation: Evaluation, paths: string[]): Promise<void> {
  for (const { title, table } of evaluationTables(evaluation)) {
    print(`\n${title}`);
    printTable(table);
  }
  print(
    `\nThe default is ${evaluation.defaults.answer} for answers and ${evaluation.defaults.token} for tokens. Brackets hold 95% intervals.`,
  );
  warn(evaluation.warnings);
  for (const path of paths) {
    await exportEvaluation(evaluation, path);
    note(`Wrote ${path}`);
  }
}

const train = dataCommand(
  'train',
  (options) => [...options.out, detectorPath(options) ?? []].flat().forEach(checkWritable),
  async (engine, request, options) => {
    const { path, evaluation } = await engine.call(
      'trainDetector',
      { ...request, out: detectorPath(options) },
      callOptions,
    );
    await present(evaluation, options.out.filter(isEvaluationPath));
    note(`Wrote ${path}. ${detectorPath(options) ? 'Use it with --detector.' : 'Analyses of this model now use it.'}`);
  },
)
  .description('train all detectors for a model, and measure them on held-out rows')
  .option('--detector <file>', 'where to write the detector (default: where analyses of this model find it)')
  .addOption(OPTIONS.out(['safetensors for the detector', ...EVALUATION_FORMATS]));

const evaluate = dataCommand(
  'eval',
  ({ out }) => out.forEach((path) => checkOutput(path, EVALUATION_FORMATS)),
  async (engine, request, { detector, heldOut, out }) =>
    present(await engine.call('evaluateDetector', { ...request, detector, heldOut }, callOptions), out),
)
  .description('measure a detector, or the training-free signals of a model that has none')
  .option('--detector <file>', '(default: the one for this model)')
  .option('--held-out', 'only the rows that training sets aside for testing')
  .addOption(OPTIONS.out(EVALUATION_FORMATS));

export const detectorCommand = new Command('detector')
  .description('train and evaluate hallucination detectors')
  .addCommand(train)
  .addCommand(evaluate);
