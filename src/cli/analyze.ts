import { Command, Option } from 'commander';
import type { EngineClient } from '../client/engine-client';
import { CORPUS_FORMATS, corpusCaption, corpusTable, exportCorpus } from '../client/exports/corpus';
import { checkOutput } from '../client/exports/output';
import { REPORT_FORMATS } from '../client/exports/report';
import { withSection } from '../client/sections';
import { expandHome } from '../platform/paths';
import type { Steer } from '../protocol/causal';
import { InputError } from '../protocol/errors';
import { parseLayers, SWAP_NAMES, USUAL_SWAPS, weightlessMechanism, type Swap } from '../protocol/mechanisms';
import { DEFAULT_MAX_NEW_TOKENS, type AnalyzeRequest, type BackendChoice } from '../protocol/messages';
import {
  callOptions,
  conversationRequest,
  modelPath,
  number,
  OPTIONS,
  repeated,
  withEngine,
  type TextOptions,
} from './common';
import { presentReport, writeEach } from './present';
import { print, printTable, warn } from './terminal';

interface Options extends TextOptions, Omit<AnalyzeRequest, 'model' | 'messages' | 'detector' | 'steer'> {
  steer?: string[];
  strength?: number[];
  model?: string;
  prompts?: string;
  trace?: string;
  /** False for --no-detector. */
  detector?: string | false;
  headMaps?: boolean;
  attention?: string;
  compareAttention?: true | string[];
  layers?: number[];
  backend: BackendChoice;
  out: string[];
}

const SAMPLING = ['maxNewTokens', 'temperature', 'topP', 'seed'];

export const analyzeCommand = new Command('analyze')
  .description('run a prompt through a model and report what happened inside it')
  .addOption(OPTIONS.model())
  .addOption(OPTIONS.prompt())
  .addOption(OPTIONS.promptFile())
  .addOption(OPTIONS.messages())
  .addOption(
    new Option('--prompts <file>', 'many texts, for corpus figures: JSONL, CSV, or one a line').conflicts([
      'prompt',
      'promptFile',
      'messages',
      'response',
      'detector',
      'compareAttention',
    ]),
  )
  .addOption(
    new Option('--trace <file>', 'a saved trace instead of a model').conflicts([
      'model',
      'prompt',
      'promptFile',
      'messages',
      'prompts',
      'response',
      'raw',
      'system',
      'attention',
      'adapter',
      'steer',
      'compareAttention',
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
  .option('--thinking', 'let a reasoning model think first; only the answer after that is scored')
  .option('--attention <name>', `run with another mechanism: ${SWAP_NAMES}`)
  .addOption(
    new Option(
      '--compare-attention [names...]',
      `add a table of runs with these mechanisms (default: ${USUAL_SWAPS.join(' ')})`,
    ).conflicts('attention'),
  )
  .option('--layers <list>', 'swap only these, such as 0-3,7', parseLayers)
  .option('--adapter <file>', 'from "headlight adapter"')
  .option('--steer <file>', 'add a llama.cpp control vector; may be repeated', repeated(String))
  .option(
    '--strength <x>',
    'what it is multiplied by; one for all files, or one for each (default: 1)',
    repeated(number),
  )
  .option('--detector <file>', 'a trained detector (default: the one for this model, if there is one)')
  .option('--no-detector', 'use a training-free signal')
  .option('--eigenvalues <k>', 'how many to keep for each head (default: 10)', number)
  .option('--head-maps', 'put head maps into JSON too, as HTML has them')
  .addOption(OPTIONS.encoding())
  .addOption(OPTIONS.backend())
  .addOption(OPTIONS.out(REPORT_FORMATS))
  .action((options: Options) => {
    if (
      [options.prompt, options.promptFile, options.messages, options.prompts, options.trace].every(
        (given) => given === undefined,
      )
    ) {
      throw new InputError(
        'Give the text with --prompt, --prompt-file or --prompts, a conversation with --messages, or a trace with --trace.',
      );
    }
    if (options.layers && options.attention === undefined && !options.compareAttention)
      throw new InputError('--layers says where to swap attention, so it needs --attention or --compare-attention.');
    for (const name of [options.attention, options.compareAttention].flat())
      if (typeof name === 'string') weightlessMechanism(name);
    steerOf(options);
    for (const path of options.out) checkOutput(path, options.prompts === undefined ? REPORT_FORMATS : CORPUS_FORMATS);
    return withEngine(options.backend, (engine) =>
      options.prompts === undefined ? analyzeOne(engine, options) : analyzeMany(engine, options.prompts, options),
    );
  });

async function analyzeOne(engine: EngineClient, options: Options): Promise<void> {
  const request = {
    ...options,
    swap: swapOf(options),
    steer: steerOf(options),
    detector: options.detector === false ? null : options.detector,
  };
  const analysis =
    options.trace === undefined
      ? await engine.call(
          'analyze',
          { ...request, ...conversationRequest(options), model: await modelPath(options.model) },
          callOptions,
        )
      : await engine.call('openTrace', { ...request, path: options.trace }, callOptions);
  const names = options.compareAttention === true ? USUAL_SWAPS : options.compareAttention;
  const whole = names
    ? await withSection(engine, analysis, 'swaps', { names, layers: options.layers }, callOptions)
    : analysis;
  await presentReport(engine, whole, options.out, options.headMaps);
}

function swapOf({ attention, layers }: Options): Swap | undefined {
  return attention === undefined ? undefined : { name: attention, ...(layers && { layers }) };
}

function steerOf({ steer = [], strength = [] }: Options): Steer[] {
  if (strength.length > 0 && steer.length === 0) throw new InputError('--strength needs a control vector in --steer.');
  if (strength.length > 1 && strength.length !== steer.length)
    throw new InputError('Give --strength once, or once for each --steer.');
  return steer.map((file, at) => ({ file: expandHome(file), strength: strength[at] ?? strength[0] }));
}

async function analyzeMany(engine: EngineClient, path: string, options: Options): Promise<void> {
  const corpus = await engine.call(
    'corpus',
    {
      ...options,
      path,
      swap: swapOf(options),
      steer: steerOf(options),
      detector: null,
      model: await modelPath(options.model),
    },
    callOptions,
  );
  printTable(corpusTable(corpus));
  print(corpusCaption(corpus));
  warn(corpus.warnings);
  await writeEach(options.out, (out) => exportCorpus(corpus, out));
}
