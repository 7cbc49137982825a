// The commands that print tokens or answers and measure nothing.

import { Command } from 'commander';
import { showToken } from '../protocol/format';
import type { BackendChoice, GenerationRequest } from '../protocol/messages';
import {
  callOptions,
  conversationRequest,
  modelPath,
  number,
  OPTIONS,
  promptText,
  withEngine,
  type TextOptions,
} from './common';
import { print, printTable, warn } from './terminal';

interface Options extends TextOptions {
  model?: string;
  json?: boolean;
}

function textCommand(name: string): Command {
  return new Command(name)
    .addOption(OPTIONS.model())
    .addOption(OPTIONS.prompt())
    .addOption(OPTIONS.promptFile())
    .addOption(OPTIONS.encoding());
}

export const tokenizeCommand = textCommand('tokenize')
  .description('print the tokens of a text; works for vocabulary-only files too')
  .option('--no-special', "leave out the tokenizer's own tokens, such as BOS")
  .option('--json', 'print an array of ids')
  .action((options: Options & { special: boolean }) =>
    withEngine('wasm', async (engine) => {
      const request = { text: promptText(options), special: options.special, model: await modelPath(options.model) };
      const { ids, pieces, warnings } = await engine.call('tokenize', request, callOptions);
      if (options.json) print(JSON.stringify(ids));
      else
        printTable([
          ['id', 'token'],
          ...ids.map((id, index) => [String(id), showToken(pieces[index]!.replaceAll(' ', '␣'))]),
        ]);
      warn(warnings);
    }),
  );

export const sampleCommand = textCommand('sample')
  .description('draw several answers to one prompt, side by side')
  .addOption(OPTIONS.messages())
  .option('--samples <n>', 'how many', number, 8)
  .option('--max-new-tokens <n>', 'for each', number, 32)
  .option('--temperature <t>', '', number, 1)
  .option('--top-p <p>', 'sample from the likeliest tokens that make up this share', number)
  .option('--seed <n>', 'sample i is what "analyze" writes with this seed plus i (default: 0)', number)
  .option('--system <text>', 'a system prompt')
  .option('--raw', 'skip the chat template')
  .option('--json', 'print an array of {ids, text, logprob}')
  .addOption(OPTIONS.backend())
  .action((options: Options & GenerationRequest & { samples: number; backend: BackendChoice }) =>
    withEngine(options.backend, async (engine) => {
      const samples = await engine.call(
        'sample',
        { ...options, ...conversationRequest(options), model: await modelPath(options.model) },
        callOptions,
      );
      if (options.json) process.stdout.write(`${JSON.stringify(samples)}\n`);
      else
        printTable([
          ['logprob', 'answer'],
          ...samples.map(({ logprob, text }) => [logprob.toFixed(2), showToken(text)]),
        ]);
    }),
  );
