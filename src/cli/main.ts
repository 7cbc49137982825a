#!/usr/bin/env node
// Exits with 0 on success, 2 for a fault in the user's input, 130 when interrupted, and 1 otherwise.

import { Command, CommanderError } from 'commander';
import { version } from '../../package.json';
import { EngineDiedError } from '../client/engine-client';
import { CancelledError, InputError } from '../protocol/errors';
import { showControls } from '../protocol/format';
import { analyzeCommand } from './analyze';
import { checkCommand } from './check';
import { compareCommand } from './compare';
import { detectorCommand } from './detector';
import { explainCommand } from './explain';
import { installCommand } from './install';
import { ablateCommand, steerCommand } from './intervene';
import { labCommand } from './lab';
import { lensCommand } from './lens';
import { adapterCommand, evidenceCommand } from './teach';
import { note } from './terminal';
import { sampleCommand, tokenizeCommand } from './text-commands';
import { differentCommand, fragileCommand, gaugeCommand, guardCommand, meaningsCommand } from './uncertainty';

function configure(command: Command): Command {
  command.commands.forEach(configure);
  return command
    .exitOverride()
    .configureOutput({ outputError: (message) => note(message.trim().replaceAll('\n', ' ')) });
}

function exitCodeOf(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2;
  if (error instanceof InputError || error instanceof CancelledError) {
    note(`error: ${showControls(error.message)}`);
    return error instanceof InputError ? 2 : 130;
  }
  if (error instanceof EngineDiedError)
    note(`${String(error.cause)}error: ${error.message} Run the command again; training goes on where it stopped.`);
  else note(error instanceof Error ? (error.stack ?? error.message) : String(error));
  return 1;
}

// A reader such as `head` may close the pipe early; the files asked for are still written.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);

const program = new Command('headlight').description('Look inside a local language model.').version(version);
for (const command of [
  analyzeCommand,
  checkCommand,
  explainCommand,
  ablateCommand,
  steerCommand,
  meaningsCommand,
  differentCommand,
  gaugeCommand,
  guardCommand,
  fragileCommand,
  evidenceCommand,
  compareCommand,
  detectorCommand,
  lensCommand,
  labCommand,
  adapterCommand,
  sampleCommand,
  tokenizeCommand,
  installCommand,
])
  program.addCommand(command);
configure(program)
  .parseAsync()
  .catch((error: unknown) => (process.exitCode = exitCodeOf(error)));
