// The commands that change a run and show what follows: ablate and steer.

import { Option } from 'commander';
import { checkOutput } from '../client/exports/output';
import { withSection } from '../client/sections';
import { ABLATION_METHODS, parseSite, type AblationMethod, type Site, type VectorSource } from '../protocol/causal';
import { InputError } from '../protocol/errors';
import { DEFAULT_MAX_NEW_TOKENS } from '../protocol/messages';
import { callOptions, number, readText, repeated } from './common';
import { analysisOf, promptCommand, withCheckedEngine, type PromptOptions } from './sections';
import { note } from './terminal';
import { openQuestion, presentSections, tokenCommand, type TokenOptions } from './token-commands';

interface AblateOptions extends TokenOptions, Partial<Record<Exclude<Site['kind'], 'sink'>, Site[]>> {
  sink?: true | Site;
  method?: AblationMethod[];
  references?: string;
}

interface SteerOptions extends PromptOptions {
  positive?: string;
  negative?: string;
  vector?: string;
  layer?: number;
  share?: number;
  strength?: number;
  save?: string;
}

function sitesOf(kind: Site['kind']): (text: string, earlier?: Site[]) => Site[] {
  return repeated((text) => parseSite(kind, text));
}

function linesOf(path: string, encoding: string | undefined): string[] {
  const lines = readText(path, encoding)
    .split('\n')
    .filter((line) => line.trim() !== '');
  if (lines.length === 0) throw new InputError(`${path} has no text.`);
  return lines;
}

export const ablateCommand = tokenCommand(
  'ablate',
  'run the text without some heads, neurons or layers, and show the cost',
)
  .option('--head <layer.head>', 'this and the next four may be repeated', sitesOf('head'))
  .option('--neuron <layer.neuron>', "one neuron of a layer's MLP", sitesOf('neuron'))
  .option('--mlp <layer>', "a layer's whole MLP", sitesOf('mlp'))
  .option('--layer <layer>', "a layer's attention and MLP", sitesOf('layer'))
  .option(
    '--activation <layer.token.channel>',
    'one value of the residual stream, such as a massive activation',
    sitesOf('activation'),
  )
  .option('--sink [layer.head]', "the first token's key (default: in every head)", (text) => parseSite('sink', text))
  .addOption(new Option('--method <names...>', '(default: all that apply)').choices(ABLATION_METHODS))
  .option('--against-prompt <text>', 'a second prompt of as many tokens, to resample from')
  .option('--references <file>', "prompts to take the mean over, one a line (default: the text's own positions)")
  .action((options: AblateOptions) => {
    const { head, neuron, mlp, layer, activation, sink, method: methods, againstPrompt: against } = options;
    const sites = [head, neuron, mlp, layer, activation, sink === true ? ({ kind: 'sink' } as const) : sink].flatMap(
      (own) => own ?? [],
    );
    if (sites.length === 0)
      throw new InputError('Say what to ablate: --head, --neuron, --mlp, --layer, --activation or --sink.');
    const references = options.references === undefined ? undefined : linesOf(options.references, options.encoding);
    return withCheckedEngine(options, async (engine) => {
      const [run, question] = await openQuestion(engine, options);
      const settings = { ...question, sites, methods, against, references };
      await presentSections(engine, await withSection(engine, run, 'ablation', settings, callOptions), options.out);
    });
  });

function vectorOf({ vector, positive, negative, layer, encoding }: SteerOptions): VectorSource {
  if (vector !== undefined) return { file: vector };
  if (positive === undefined || negative === undefined)
    throw new InputError('Give examples with --positive and --negative, or a control vector with --vector.');
  return { positive: linesOf(positive, encoding), negative: linesOf(negative, encoding), layer };
}

export const steerCommand = promptCommand(
  'steer',
  'answer with a steering vector, beside the plain answer and a random direction',
)
  .option('--positive <file>', 'examples of what to steer towards, one a line')
  .option('--negative <file>', 'and of what to steer away from')
  .option('--layer <n>', 'whose output the vector is taken from and added to (default: the middle one)', number)
  .addOption(
    new Option('--vector <file>', 'a llama.cpp control vector instead').conflicts(['positive', 'negative', 'layer']),
  )
  .option('--share <x>', "its length over the residual stream's (default: 0.3 for examples)", number)
  .addOption(
    new Option('--strength <x>', 'or a plain multiplier (default: 1 for a file)').argParser(number).conflicts('share'),
  )
  .option('--max-new-tokens <n>', `(default: ${DEFAULT_MAX_NEW_TOKENS})`, number)
  .option('--save <file.gguf>', 'write the vector for llama.cpp, at this strength')
  .action((options: SteerOptions) => {
    const { share, strength, maxNewTokens, save } = options;
    const settings = { ...vectorOf(options), share, strength, maxNewTokens, save };
    if (save !== undefined) checkOutput(save, ['gguf']);
    return withCheckedEngine(options, async (engine) => {
      const run = await analysisOf(engine, { ...options, maxNewTokens: 0 });
      await presentSections(engine, await withSection(engine, run, 'steering', settings, callOptions), options.out);
      if (save !== undefined) note(`Wrote ${save}`);
    });
  });
