import { Command, Option } from 'commander';
import { join } from 'node:path';
import { RESULT_FORMATS } from '../client/exports/results';
import { checkOutput, checkWritable } from '../client/exports/output';
import { InputError } from '../protocol/errors';
import { LAB_DEFAULTS, type LabRequest } from '../protocol/lab';
import { TRAINED_LABELS } from '../protocol/mechanisms';
import type { BackendChoice } from '../protocol/messages';
import { STUDENT_RECIPES } from '../protocol/teaching';
import { presentResults } from './present';
import { callOptions, modelPath, number, OPTIONS, repeated, withEngine } from './common';

interface Options extends Omit<LabRequest, 'rates'> {
  rate?: number[];
  recipe?: (typeof STUDENT_RECIPES)[number];
  teacher?: string;
  backend: BackendChoice;
  out: string[];
}

export const labCommand = new Command('lab')
  .description('train matched small language models with different attention, and compare them')
  .option('--folder <folder>', 'for the models and results; the same command goes on where it stopped', 'headlight-lab')
  .option('--text <file>', 'to train on (default: a generated recall task)')
  .option(
    '--attention <name>',
    `as for analyze, or ${Object.keys(TRAINED_LABELS).join(', ')}; may be repeated (default: one of each of the seven kinds)`,
    repeated(String),
  )
  .option(
    '--rate <r>',
    'a learning rate to try; may be repeated (default: a search on a text, and a known rate on the recall task)',
    repeated(number),
  )
  .option('--search', "search for each mechanism's learning rate on the recall task too")
  .option('--masked', 'train bidirectional softmax, consensus and hybrid models to fill in hidden bytes; needs --text')
  .option('--steps <n>', `(default: ${LAB_DEFAULTS.steps})`, number)
  .option('--seeds <n>', `(default: ${LAB_DEFAULTS.seeds})`, number)
  .option('--layers <n>', `(default: ${LAB_DEFAULTS.layers})`, number)
  .option('--width <n>', `(default: ${LAB_DEFAULTS.width})`, number)
  .option('--heads <n>', `(default: ${LAB_DEFAULTS.heads})`, number)
  .option('--length <n>', `tokens in a text (default: ${LAB_DEFAULTS.length})`, number)
  .option('--batch <n>', `texts in a step (default: ${LAB_DEFAULTS.batch})`, number)
  .addOption(
    new Option('--recipe <name>', 'teach one mechanism from a teacher, beside plain training; needs --text').choices(
      STUDENT_RECIPES,
    ),
  )
  .option(
    '--teacher <path>',
    'a model; for kd and pld, a folder whose tokenizer the student takes (default: the default model)',
  )
  .addOption(OPTIONS.encoding())
  .addOption(OPTIONS.backend())
  .addOption(OPTIONS.out(RESULT_FORMATS))
  .action((options: Options) =>
    withEngine(options.backend, async (engine) => {
      const { recipe, text, teacher, folder } = options;
      if (recipe && text === undefined) throw new InputError('A recipe needs a text to train on: --text FILE.');
      if (recipe && options.masked) throw new InputError('A recipe trains a causal model, so it cannot take --masked.');
      if (teacher !== undefined && !recipe)
        throw new InputError('A teacher needs a recipe: --recipe kd, pld or miniplm.');
      const page = join(folder, `${recipe ?? 'lab'}.html`);
      checkWritable(page);
      for (const path of options.out) checkOutput(path, RESULT_FORMATS);
      const request = { ...options, rates: options.rate };
      const results = recipe
        ? await engine.call(
            'teachStudent',
            { ...request, recipe, text: text!, teacher: await modelPath(teacher) },
            callOptions,
          )
        : await engine.call('lab', request, callOptions);
      await presentResults(results, [page, ...options.out]);
    }),
  );
