// The `lens` command: what each layer would predict after a prompt, and training a tuned lens.

import { Command, Option } from 'commander';
import { checkOutput, checkWritable } from '../client/exports/output';
import { RESULT_FORMATS } from '../client/exports/results';
import { formatPercent, showControls } from '../protocol/format';
import type { BackendChoice, LensLayer, Params } from '../protocol/messages';
import { DEFAULT_LENS_TOKENS, LENS_RECIPES } from '../protocol/teaching';
import { tokenLabel } from '../protocol/tokens';
import { callOptions, modelPath, number, OPTIONS, withEngine } from './common';
import { presentResults } from './present';
import { promptOnlyCommand, promptRequest, type PromptOptions } from './sections';
import { note, printSection, warn } from './terminal';

const SHOWN = 3;

function describeLayer({ top }: LensLayer): string {
  return top
    .slice(0, SHOWN)
    .map(({ text, probability }) => `“${showControls(text)}” ${formatPercent(probability)}`)
    .join('  ');
}

const readCommand = promptOnlyCommand('read', 'what each layer would predict as the next token')
  .option('--response <text>', 'an answer, to look at what predicted its last token')
  .option('--lens <file>', 'a tuned lens (default: the one for this model, if there is one)')
  .action((options: Omit<PromptOptions, 'out'> & { lens?: string }) =>
    withEngine(options.backend, async (engine) => {
      const request = { ...(await promptRequest({ ...options, out: [] })), response: options.response, detector: null };
      const { source, report } = await engine.call(
        'analyze',
        { ...request, maxNewTokens: options.response === undefined ? 1 : undefined, temperature: 0 },
        callOptions,
      );
      const at = { source, token: report.tokens.length - 1 };
      const plain = await engine.call('lens', at, callOptions);
      const { layers: tuned, warnings } = await engine.call('tunedLens', { ...at, lens: options.lens }, callOptions);
      printSection({
        title: `Before token ${at.token}, ${tokenLabel(report, at.token)}`,
        table: [
          ['Layer', 'Logit lens', ...(tuned ? ['Tuned lens'] : [])],
          ...plain.map((own, layer) => [
            String(layer),
            describeLayer(own),
            ...(tuned ? [describeLayer(tuned[layer]!)] : []),
          ]),
        ],
      });
      warn(warnings);
      if (!tuned) note(`${report.model.name} has no tuned lens. Train one with "headlight lens train".`);
    }),
  );

type TrainOptions = Omit<Params<'trainLens'>, 'model' | 'out'> & {
  model?: string;
  lens?: string;
  backend: BackendChoice;
  out: string[];
};

const trainCommand = new Command('train')
  .description('train a tuned lens, beside the logit lens')
  .addOption(OPTIONS.model())
  .requiredOption('--data <file>', 'a text file, or JSONL or CSV with text, or with prompt and response')
  .addOption(new Option('--recipe <name>').choices(LENS_RECIPES).default(LENS_RECIPES[0]))
  .option('--tokens <n>', `how many to read (default: ${DEFAULT_LENS_TOKENS})`, number)
  .option('--lens <file>', 'where to write it (default: where this model finds it)')
  .option('--cache <folder>', 'keep the residual streams here, for another recipe to reuse')
  .addOption(OPTIONS.encoding())
  .addOption(OPTIONS.backend())
  .addOption(OPTIONS.out(RESULT_FORMATS))
  .action((options: TrainOptions) =>
    withEngine(options.backend, async (engine) => {
      if (options.lens !== undefined) checkWritable(options.lens);
      for (const path of options.out) checkOutput(path, RESULT_FORMATS);
      const request = { ...options, out: options.lens, model: await modelPath(options.model) };
      await presentResults(await engine.call('trainLens', request, callOptions), options.out);
    }),
  );

export const lensCommand = new Command('lens')
  .description('read the logit lens and the tuned lens')
  .addCommand(readCommand, { isDefault: true })
  .addCommand(trainCommand);
