import { Command, Option } from 'commander';
import { z } from 'zod';
import type { EngineClient } from '../client/engine-client';
import { checkOutput, checkWritable } from '../client/exports/output';
import { RESULT_FORMATS } from '../client/exports/results';
import { readJsonFile } from '../platform/text-file';
import { describeEstimate } from '../presentation/describe';
import type { DataRequest, TrainRequest } from '../protocol/detectors';
import { InputError } from '../protocol/errors';
import { plural } from '../protocol/format';
import type { BackendChoice } from '../protocol/messages';
import { parseStored } from '../protocol/stored';
import { DEFAULT_SEEDS, DETECTOR_RECIPES } from '../protocol/teaching';
import { callOptions, modelPath, number, OPTIONS, parseShard, repeated, withEngine } from './common';
import { presentResults } from './present';
import { note, print, warn } from './terminal';

export interface DataOptions {
  model?: string;
  data?: string[];
  limit?: number[];
  encoding?: string;
  column?: string[];
  cache?: string;
  backend: BackendChoice;
}

interface Options extends DataOptions, Pick<TrainRequest, 'recipe' | 'seeds' | 'judge' | 'quick' | 'from'> {
  generated?: number;
  shard?: [number, number];
  detector?: string;
  heldOut?: boolean;
  out: string[];
}

export function withDataOptions(command: Command): Command {
  return command
    .addOption(OPTIONS.model())
    .option('--data <file>', 'JSON, JSONL, CSV or Parquet; may be repeated (default: generated rows)', repeated(String))
    .option('--limit <n>', 'rows to take from the start of each file; repeat it to give each its own', repeated(number))
    .addOption(OPTIONS.cache())
    .addOption(OPTIONS.encoding())
    .addOption(OPTIONS.column())
    .addOption(OPTIONS.backend());
}

export async function dataRequest({
  model,
  data = [],
  limit: limits,
  encoding,
  column: columns,
  cache,
}: DataOptions): Promise<DataRequest> {
  return { model: await modelPath(model), data, limits, encoding, columns, cache };
}

/** A command over labelled data. With --shard it only extracts features. */
function dataCommand(
  name: string,
  check: (options: Options) => void,
  run: (engine: EngineClient, request: DataRequest, options: Options) => Promise<void>,
): Command {
  return withDataOptions(new Command(name))
    .addOption(
      new Option('--shard <i/n>', 'only extract this share of the features, into the cache').argParser(parseShard),
    )
    .action((options: Options) =>
      withEngine(options.backend, async (engine) => {
        check(options);
        const { shard, quick } = options;
        const generated = name === 'train' ? (options.generated ?? ('auto' as const)) : 0;
        const request = { ...(await dataRequest(options)), generated, quick };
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
  return RESULT_FORMATS.some((format) => path.toLowerCase().endsWith(`.${format}`));
}

function detectorPath({ detector, out }: Options): string | undefined {
  const paths = new Set([detector ?? [], out.filter((path) => !isEvaluationPath(path))].flat());
  if (paths.size > 1) throw new InputError(`Name one place for the detector, not ${[...paths].join(' and ')}.`);
  return [...paths][0];
}

const train = dataCommand(
  'train',
  (options) => [...options.out, detectorPath(options) ?? []].flat().forEach(checkWritable),
  async (engine, request, options) => {
    const { recipe, seeds, judge, from } = options;
    const training = { ...request, out: detectorPath(options), recipe, seeds, judge, from };
    note(describeEstimate(await engine.call('estimateTraining', training, callOptions)));
    const { path, evaluation } = await engine.call('trainDetector', training, callOptions);
    await presentResults(evaluation, options.out.filter(isEvaluationPath));
    note(`Wrote ${path}. ${detectorPath(options) ? 'Use it with --detector.' : 'Analyses of this model now use it.'}`);
  },
)
  .description('train all detectors for a model, and measure them on held-out rows')
  .option('--detector <file>', 'where to write the detector (default: where analyses of this model find it)')
  .addOption(
    new Option('--quick', 'only adapt the portable detector, on about 200 rows').conflicts(['from', 'recipe', 'judge']),
  )
  .option('--generated <n>', 'generated rows to train on besides --data (default: half as many as it has)', number)
  .option('--from <file>', "keep this file's detectors; train only CHARM with own row and the default")
  .addOption(
    new Option('--recipe <name>', 'also teach CHARM with own row this way, and keep the better network').choices(
      DETECTOR_RECIPES,
    ),
  )
  .option('--seeds <n>', `for the recipe and its baseline (default: ${DEFAULT_SEEDS})`, number)
  .addOption(
    new Option('--judge <path>', 'a model that gives the verdicts (default: a rule on word overlap)').implies({
      recipe: 'judge',
    }),
  )
  .addOption(OPTIONS.out(['safetensors for the detector', ...RESULT_FORMATS]));

const evaluate = dataCommand(
  'eval',
  ({ out }) => out.forEach((path) => checkOutput(path, RESULT_FORMATS)),
  async (engine, request, { detector, heldOut, out }) =>
    presentResults(await engine.call('evaluateDetector', { ...request, detector, heldOut }, callOptions), out),
)
  .description("measure a model's detectors, or the portable one if it has none")
  .option('--detector <file>', '(default: the one for this model)')
  .option('--held-out', 'only the rows that training sets aside for testing')
  .addOption(OPTIONS.out(RESULT_FORMATS));

const planSchema = z
  .array(
    z.object({
      model: z.string(),
      data: z.array(z.string()),
      limits: z.array(z.number()).optional(),
      generated: z.number().optional(),
    }),
  )
  .min(1);

const portable = new Command('portable')
  .description('train the portable detector that Headlight ships, on the rows of several models')
  .argument('<plan>', 'JSON: a list of {model, data, limits, generated}')
  .requiredOption('--detector <file>', 'where to write it')
  .addOption(OPTIONS.cache())
  .addOption(OPTIONS.backend())
  .addOption(OPTIONS.out(RESULT_FORMATS))
  .action((plan: string, { detector, cache, backend, out }: Options & { detector: string }) => {
    checkWritable(detector);
    for (const path of out) checkOutput(path, RESULT_FORMATS);
    const runs = parseStored(plan, 'plan', planSchema, readJsonFile(plan));
    return withEngine(backend, async (engine) =>
      presentResults(await engine.call('trainPortable', { runs, cache, out: detector }, callOptions), out),
    );
  });

export const detectorCommand = new Command('detector')
  .description('train and evaluate hallucination detectors')
  .addCommand(train)
  .addCommand(evaluate)
  .addCommand(portable);
