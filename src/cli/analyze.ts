import { Command, Option } from 'commander';
import type { EngineClient } from '../client/engine-client';
import { CORPUS_FORMATS, corpusCaption, corpusTable, exportCorpus } from '../client/exports/corpus';
import { checkOutput } from '../client/exports/output';
import { exportReport, REPORT_FORMATS } from '../client/exports/report';
import { describeRiskSource, describeRun } from '../protocol/describe';
import { InputError } from '../protocol/errors';
import { DEFAULT_MAX_NEW_TOKENS, type AnalyzeRequest, type BackendChoice } from '../protocol/messages';
import type { Report } from '../protocol/report';
import { textOfRole } from '../protocol/tokens';
import { callOptions, modelPath, number, OPTIONS, promptText, withEngine, type TextOptions } from './session';
import { note, print, printTable, warn } from './terminal';

interface Options extends TextOptions, Omit<AnalyzeRequest, 'model' | 'prompt' | 'detector'> {
  model?: string;
  prompts?: string;
  trace?: string;
  /** False for --no-detector. */
  detector?: string | false;
  headMaps?: boolean;
  backend: BackendChoice;
  out: string[];
}

const SAMPLING = ['maxNewTokens', 'temperature', 'topP', 'seed'];

export const analyzeCommand = new Command('analyze')
  .description('run a prompt through a model and report what happened inside it')
  .addOption(OPTIONS.model())
  .addOption(OPTIONS.prompt())
  .addOption(OPTIONS.promptFile())
  .addOption(
    new Option('--prompts <file>', 'many texts, for corpus figures: JSONL, CSV, or one a line').conflicts([
      'prompt',
      'promptFile',
      'response',
      'detector',
    ]),
  )
  .addOption(
    new Option('--trace <file>', 'a saved trace instead of a model').conflicts([
      'model',
      'prompt',
      'promptFile',
      'prompts',
      'response',
      'raw',
      'system',
      ...SAMPLING,
    ]),
  )
  .addOption(new Option('--response <text>', 'score this answer instead of generating one').conflicts(SAMPLING))
  .option(
    '--max-new-tokens <n>',
    `0 analyses the prompt alone (default: ${DEFAULT_MAX_NEW_TOKENS}; 0 with --prompts)`,
    number,
  )
  .option('--temperature <t>', 'sample instead of decoding greedily', number)
  .option('--top-p <p>', 'sample from the likeliest tokens that make up this share', number)
  .option('--seed <n>', 'for sampling (default: 0)', number)
  .option('--system <text>', 'a system prompt')
  .option('--raw', 'skip the chat template')
  .option('--detector <file>', 'a trained detector (default: the one for this model, if there is one)')
  .option('--no-detector', 'use a training-free signal')
  .option('--eigenvalues <k>', 'how many to keep for each head (default: 10)', number)
  .option('--head-maps', 'put head maps into JSON too, as HTML has them')
  .addOption(OPTIONS.encoding())
  .addOption(OPTIONS.backend())
  .addOption(OPTIONS.out(REPORT_FORMATS))
  .action((options: Options) => {
    if ([options.prompt, options.promptFile, options.prompts, options.trace].every((given) => given === undefined)) {
      throw new InputError('Give the text with --prompt, --prompt-file or --prompts, or a trace with --trace.');
    }
    for (const path of options.out) checkOutput(path, options.prompts === undefined ? REPORT_FORMATS : CORPUS_FORMATS);
    return withEngine(options.backend, (engine) =>
      options.prompts === undefined ? analyzeOne(engine, options) : analyzeMany(engine, options.prompts, options),
    );
  });

async function analyzeOne(engine: EngineClient, options: Options): Promise<void> {
  const request = { ...options, detector: options.detector === false ? null : options.detector };
  const analysis =
    options.trace === undefined
      ? await engine.call(
          'analyze',
          { ...request, prompt: promptText(options), model: await modelPath(options.model) },
          callOptions,
        )
      : await engine.call('openTrace', { ...request, path: options.trace }, callOptions);
  printReport(analysis.report);
  for (const path of options.out) {
    await exportReport(engine, analysis, path, { ...callOptions, maps: options.headMaps });
    note(`Wrote ${path}`);
  }
}

function printReport(report: Report): void {
  const answer = textOfRole(report, 'response');
  print(`${report.model.name}\n${describeRun(report)}\n`);
  if (answer) print(`${answer}\n`);
  for (const { title, text } of report.findings) print(`* ${title}.\n  ${text}`);
  if (answer) print(`\nRisk: ${describeRiskSource(report)}`);
  warn(report.warnings);
}

async function analyzeMany(engine: EngineClient, path: string, options: Options): Promise<void> {
  const corpus = await engine.call(
    'corpus',
    { ...options, path, detector: null, model: await modelPath(options.model) },
    callOptions,
  );
  printTable(corpusTable(corpus));
  print(corpusCaption(corpus));
  warn(corpus.warnings);
  for (const out of options.out) {
    await exportCorpus(corpus, out);
    note(`Wrote ${out}`);
  }
}
