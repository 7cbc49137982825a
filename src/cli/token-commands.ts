// What the commands share that ask about one token: which one, and against which rival.

import { Command, Option } from 'commander';
import type { EngineClient } from '../client/engine-client';
import { exportReport } from '../client/exports/report';
import { describeRun } from '../presentation/describe';
import { sectionsOf } from '../presentation/sections';
import type { ContrastOptions } from '../protocol/causal';
import type { Analysis } from '../protocol/messages';
import type { Report } from '../protocol/report';
import { answerRange, joinsWord, textOfRole } from '../protocol/tokens';
import { callOptions, number } from './common';
import { writeEach } from './present';
import { analysisOf, promptCommand, type PromptOptions } from './sections';
import { print, printSection, warn } from './terminal';

export interface TokenOptions extends PromptOptions {
  token?: number;
  target?: string;
  foil?: string;
  againstPrompt?: string;
}

export function tokenCommand(name: string, description: string): Command {
  return promptCommand(name, description)
    .addOption(new Option('--response <text>', 'an answer, or the start of one').conflicts('maxNewTokens'))
    .option('--max-new-tokens <n>', 'let the model answer first (default: 0)', number)
    .option(
      '--token <n>',
      'the position (default: after the text; in an answer without --target, the riskiest)',
      number,
    )
    .option('--target <text>', 'one token, with its leading space (default: the one there, or the likeliest)')
    .option('--foil <text>', 'its rival (default: the likeliest other token that is no respelling)');
}

function riskiestToken(report: Report): number | undefined {
  const answer = answerRange(report);
  if (!answer) return undefined;
  const risks = report.tokens.slice(answer.first, answer.first + answer.count).map(({ risk }) => risk ?? -1);
  return answer.first + risks.indexOf(Math.max(...risks));
}

/** The run, and the question about it. */
export async function openQuestion(engine: EngineClient, options: TokenOptions): Promise<[Analysis, ContrastOptions]> {
  const analysis = await analysisOf(engine, { ...options, maxNewTokens: options.maxNewTokens ?? 0 });
  const { report } = analysis;
  const { target, foil } = options;
  const token = options.token ?? (target === undefined ? riskiestToken(report) : undefined) ?? report.tokens.length;
  const before = report.text.slice(0, report.tokens[token - 1]?.end);
  const joined = [target, foil].find((text) => text && joinsWord(before, text) && /^\p{L}{3}/u.test(text));
  if (joined)
    warn([
      `"${joined}" has no space before it, so it goes on with the word before. " ${joined}" would start a new one.`,
    ]);
  return [analysis, { token, target, foil }];
}

/** Prints the sections alone. `write` takes a path if it has its own format for it. */
export function presentSections(
  engine: EngineClient,
  analysis: Analysis,
  paths: string[],
  write?: (path: string) => Promise<void> | undefined,
): Promise<void> {
  const { report } = analysis;
  const answer = textOfRole(report, 'response');
  print(`${report.model.name}\n${describeRun(report)}${answer && `\n\n${answer}`}`);
  sectionsOf(report).forEach(printSection);
  warn([...report.warnings, ...(report.pairs?.skipped.slice(1) ?? [])]);
  return writeEach(paths, (path) => write?.(path) ?? exportReport(engine, analysis, path, callOptions));
}
