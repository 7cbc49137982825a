import { Option } from 'commander';
import type { EngineClient } from '../client/engine-client';
import { exportExplanation } from '../client/exports/explanation';
import { checkOutput } from '../client/exports/output';
import { withSection } from '../client/sections';
import { PATCH_METHODS, type PatchSettings } from '../protocol/causal';
import { InputError } from '../protocol/errors';
import { questionText } from '../protocol/tokens';
import { callOptions, withEngine } from './common';
import { isJson, SECTION_FORMATS, withCheckedEngine } from './sections';
import { openQuestion, presentSections, tokenCommand, type TokenOptions } from './token-commands';

interface Options extends TokenOptions, Pick<PatchSettings, 'method'> {
  pairs?: string;
  noising?: boolean;
  sentences: boolean;
}

export const explainCommand = tokenCommand('explain', 'say why the model writes one token and not its rival')
  .option('--against-prompt <text>', 'a second prompt of as many tokens, for activation patching')
  .addOption(
    new Option(
      '--pairs <file>',
      'patch over rows of prompt, against, target and foil; the first is also explained',
    ).conflicts([
      ...['prompt', 'promptFile', 'messages', 'response', 'maxNewTokens'],
      ...['token', 'target', 'foil', 'againstPrompt'],
    ]),
  )
  .option('--noising', 'patch from the second prompt into the first, instead of denoising')
  .addOption(
    new Option('--method <name>', 'of patching (default: exact, but ranked for a large model or a long text)').choices(
      PATCH_METHODS,
    ),
  )
  .option('--no-sentences', 'do not leave out each sentence, which costs a forward pass for each')
  .action((options: Options) => {
    const { pairs: path, againstPrompt, noising, method, encoding } = options;
    if ((noising || method) && (path ?? againstPrompt) === undefined)
      throw new InputError(
        `--${noising ? 'noising' : 'method'} is about patching, so it needs --against-prompt or --pairs.`,
      );
    if (path === undefined) return withCheckedEngine(options, (engine) => explain(engine, options));
    for (const out of options.out) checkOutput(out, SECTION_FORMATS);
    return withEngine(options.backend, async (engine) => {
      const { prompt, target, foil } = await engine.call('firstPair', { path, encoding }, callOptions);
      await explain(engine, { ...options, prompt, target, foil });
    });
  });

async function explain(engine: EngineClient, options: Options): Promise<void> {
  const { againstPrompt: against, pairs: path, method, encoding, sentences } = options;
  const settings = { method, direction: options.noising ? 'noising' : 'denoising' } as const;
  const [analysis, asked] = await openQuestion(engine, options);
  let [run, question] = [analysis, asked];
  if (against !== undefined) {
    run = await withSection(engine, run, 'patching', { ...question, ...settings, against }, callOptions);
    question = { ...question, target: run.report.patching!.targetId, foil: run.report.patching!.foilId };
  }
  run = await withSection(engine, run, 'explanation', { ...question, sentences }, callOptions);
  if (path !== undefined) run = await withSection(engine, run, 'pairs', { ...settings, path, encoding }, callOptions);
  const given = { model: options.model ?? run.report.model.name, prompt: options.prompt ?? questionText(run.report) };
  await presentSections(engine, run, options.out, (out) =>
    isJson(out) ? exportExplanation(run.report, given, out) : undefined,
  );
}
