import { exportReport } from '../client/exports/report';
import { withSection } from '../client/sections';
import { writeAtomically } from '../platform/files';
import { expandHome } from '../platform/paths';
import { comparisonTable } from '../presentation/sections';
import type { CompareOptions } from '../protocol/comparison';
import { InputError } from '../protocol/errors';
import { callOptions, number } from './common';
import { writeEach } from './present';
import { analysisOf, isJson, promptCommand, withCheckedEngine, type PromptOptions } from './sections';
import { printSection } from './terminal';

export const compareCommand = promptCommand(
  'compare',
  'compare two models on a text, or one with a quantised copy of itself',
)
  .option('--against <path>', 'the second model', expandHome)
  .option('--bits <n>', "round the second model's weights to 2 to 8 bits; without --against, it is the first", number)
  .option('--response <text>', 'an answer to compare on too')
  .option('--max-new-tokens <n>', 'let the first model write one instead', number, 0)
  .action((options: PromptOptions & CompareOptions) => {
    const { against, bits } = options;
    if (!against && bits === undefined)
      throw new InputError('Name the second model with --against, or a number of bits with --bits.');
    return withCheckedEngine(options, async (engine) => {
      const run = await withSection(
        engine,
        await analysisOf(engine, options),
        'comparison',
        { against, bits },
        callOptions,
      );
      const { comparison, text } = run.report;
      printSection(comparisonTable(comparison!));
      const tokens = comparison!.tokens.map((own) => ({
        ...own,
        start: run.report.tokens[own.token]!.start,
        end: run.report.tokens[own.token]!.end,
      }));
      const file = { format: 'headlight.comparison', version: 1, text, ...comparison, tokens };
      await writeEach(options.out, (path) =>
        isJson(path)
          ? writeAtomically(path, `${JSON.stringify(file)}\n`)
          : exportReport(engine, run, path, callOptions),
      );
    });
  });
