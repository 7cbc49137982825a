// What the commands share that analyse one prompt and add a section to its report.

import { Command, Option } from 'commander';
import { extname } from 'node:path';
import type { EngineClient } from '../client/engine-client';
import { checkOutput } from '../client/exports/output';
import { REPORT_FORMATS } from '../client/exports/report';
import { withSection, type Section, type SectionOptions } from '../client/sections';
import {
  DEFAULT_MAX_NEW_TOKENS,
  type Analysis,
  type AnalyzeRequest,
  type BackendChoice,
  type PromptRequest,
} from '../protocol/messages';
import {
  callOptions,
  conversationRequest,
  modelPath,
  number,
  OPTIONS,
  readText,
  withEngine,
  type TextOptions,
} from './common';
import { presentReport } from './present';

export interface PromptOptions
  extends TextOptions, Pick<AnalyzeRequest, 'raw' | 'system' | 'response' | 'maxNewTokens'> {
  model?: string;
  context?: string;
  contextFile?: string;
  encoder?: string;
  backend: BackendChoice;
  out: string[];
}

export const SECTION_FORMATS = REPORT_FORMATS.filter((format) => format !== 'safetensors');

/** For a command that writes no report. */
export function promptOnlyCommand(name: string, description: string): Command {
  return new Command(name)
    .description(description)
    .addOption(OPTIONS.model())
    .addOption(OPTIONS.prompt())
    .addOption(OPTIONS.promptFile())
    .addOption(OPTIONS.messages())
    .option('--system <text>', 'a system prompt')
    .option('--raw', 'skip the chat template')
    .addOption(OPTIONS.encoding())
    .addOption(OPTIONS.backend());
}

export function promptCommand(name: string, description: string): Command {
  return promptOnlyCommand(name, description).addOption(OPTIONS.out(SECTION_FORMATS));
}

/** For a section about an answer, which the model writes unless it is given. */
export function answerCommand(name: string, description: string): Command {
  return promptCommand(name, description)
    .addOption(new Option('--response <text>', 'an answer to use instead of generating one').conflicts('maxNewTokens'))
    .option('--max-new-tokens <n>', `(default: ${DEFAULT_MAX_NEW_TOKENS})`, number)
    .addOption(OPTIONS.encoder());
}

export function withContext(command: Command): Command {
  return command
    .addOption(
      new Option(
        '--context <text>',
        'the source, put before the prompt (default: the prompt without its question)',
      ).conflicts('contextFile'),
    )
    .option('--context-file <file>', 'the same from a file');
}

export function contextOf({ context, contextFile, encoding }: PromptOptions): string | undefined {
  return contextFile === undefined ? context : readText(contextFile, encoding);
}

export async function promptRequest(options: PromptOptions): Promise<PromptRequest> {
  const [context, { messages, prompt }] = [contextOf(options), conversationRequest(options)];
  const { raw, system } = options;
  // With no prompt to put it before, the context only names a part of the conversation.
  return {
    raw,
    system,
    messages,
    prompt: context && prompt !== undefined ? `${context.trim()}\n\n${prompt}` : prompt,
    model: await modelPath(options.model),
  };
}

export async function analysisOf(engine: EngineClient, options: PromptOptions): Promise<Analysis> {
  const { response, maxNewTokens } = options;
  return engine.call('analyze', { ...(await promptRequest(options)), response, maxNewTokens }, callOptions);
}

export function isJson(path: string): boolean {
  return extname(path).toLowerCase() === '.json';
}

export function withCheckedEngine(options: PromptOptions, use: (engine: EngineClient) => Promise<void>): Promise<void> {
  for (const path of options.out) checkOutput(path, SECTION_FORMATS);
  conversationRequest(options);
  return withEngine(options.backend, use);
}

/** `own` runs after the options are checked, since it may fetch something. */
export function runSection<S extends Section>(
  options: PromptOptions,
  section: S,
  own: () => Promise<SectionOptions[S]>,
): Promise<void> {
  return withCheckedEngine(options, async (engine) => {
    const given = await own();
    await presentReport(
      engine,
      await withSection(engine, await analysisOf(engine, options), section, given, callOptions),
      options.out,
    );
  });
}
