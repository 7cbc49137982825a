// Prints what a command found, and writes the files that were asked for.

import type { EngineClient } from '../client/engine-client';
import { exportReport } from '../client/exports/report';
import { exportResults } from '../client/exports/results';
import { describeRiskSource, describeRun } from '../presentation/describe';
import { summaryOf, type Results } from '../presentation/results';
import { sectionsOf } from '../presentation/sections';
import type { Analysis } from '../protocol/messages';
import { textOfRole } from '../protocol/tokens';
import { callOptions } from './common';
import { note, print, printSection, warn } from './terminal';

export async function writeEach(paths: readonly string[], write: (path: string) => Promise<void>): Promise<void> {
  for (const path of paths) {
    await write(path);
    note(`Wrote ${path}`);
  }
}

export function presentReport(
  engine: EngineClient,
  analysis: Analysis,
  paths: string[],
  maps?: boolean,
): Promise<void> {
  const { report } = analysis;
  const answer = textOfRole(report, 'response');
  print(`${report.model.name}\n${describeRun(report)}\n`);
  if (report.reasoning) print(`Reasoning: ${report.text.slice(report.reasoning.start, report.reasoning.end).trim()}\n`);
  if (answer) print(`${answer}\n`);
  for (const { title, text } of report.findings) print(`* ${title}.\n  ${text}`);
  if (answer) print(`\nRisk: ${describeRiskSource(report)}`);
  sectionsOf(report).forEach(printSection);
  warn(report.warnings);
  return writeEach(paths, (path) => exportReport(engine, analysis, path, { ...callOptions, maps }));
}

export function presentResults(results: Results, paths: string[]): Promise<void> {
  const { title, notes, tables, warnings } = summaryOf(results);
  print([title, ...notes].join('\n'));
  tables.forEach(printSection);
  warn(warnings);
  return writeEach(paths, (path) => exportResults(results, path));
}
