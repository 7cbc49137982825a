import { Command, InvalidArgumentError, Option } from 'commander';
import { basename, resolve } from 'node:path';
import type { CallOptions } from '../client/engine-client';
import { CHECK_FORMATS, CheckedRows } from '../client/exports/checked-rows';
import { checkOutput } from '../client/exports/output';
import type { CheckRequest } from '../protocol/check';
import { InputError } from '../protocol/errors';
import { formatPercent, plural, shortened } from '../protocol/format';
import type { BackendChoice } from '../protocol/messages';
import { MARKED_RISK, VERDICT_LABELS } from '../protocol/verdicts';
import { callOptions, modelPath, number, OPTIONS, parseShard, withEngine } from './common';
import { writeEach } from './present';
import { note, print, printTable, warn } from './terminal';

const SHOWN_ROWS = 10;

interface Options extends Omit<CheckRequest, 'model' | 'path' | 'columns' | 'detector'> {
  model?: string;
  data: string;
  column?: string[];
  detector?: string;
  failAbove?: number;
  backend: BackendChoice;
  out: string[];
}

function risk(text: string): number {
  if (!(number(text) >= 0 && number(text) <= 1)) throw new InvalidArgumentError('A risk is from 0 to 1.');
  return number(text);
}

export const checkCommand = new Command('check')
  .description('score a file of answers, with no labels: a verdict, a risk and marked spans for each row')
  .requiredOption('--data <file>', 'prompts or conversations with their answers: JSON, JSONL, CSV or Parquet')
  .addOption(OPTIONS.model())
  .addOption(OPTIONS.column())
  .option('--fail-above <risk>', "exit with 1 if any answer's risk is above this", risk)
  .option('--threshold <risk>', `mark words from this risk on (default: ${MARKED_RISK})`, risk)
  .addOption(new Option('--shard <i/n>', 'check only every nth row, from row i on').argParser(parseShard))
  .option('--system <text>', 'a system prompt, for rows that have none')
  .option('--raw', 'skip the chat template')
  .option('--detector <file>', 'a trained detector (default: the one for this model, or the portable one)')
  .addOption(OPTIONS.cache())
  .addOption(OPTIONS.encoding())
  .addOption(OPTIONS.backend())
  .addOption(OPTIONS.out(CHECK_FORMATS))
  .action(async (options: Options) => {
    for (const path of options.out) {
      checkOutput(path, CHECK_FORMATS);
      if (resolve(path) === resolve(options.data)) throw new InputError(`--out would overwrite the data, ${path}.`);
    }
    const rows = new CheckedRows();
    try {
      await checkFile(options, rows);
    } finally {
      rows.dispose();
    }
  });

async function checkFile(options: Options, rows: CheckedRows): Promise<void> {
  const { data, failAbove, threshold = MARKED_RISK } = options;
  const request = { ...options, path: data, columns: options.column, model: await modelPath(options.model) };
  const onProgress: CallOptions['onProgress'] = (progress) => {
    if (progress.kind === 'row') rows.add(progress.row);
    else if (progress.kind === 'note') note(progress.text);
    else callOptions.onProgress!(progress);
  };
  await withEngine(options.backend, async (engine) => {
    const summary = await engine.call('check', request, { ...callOptions, onProgress });
    printRiskiest(rows);
    const [limit, scored] = [failAbove ?? threshold, summary.rows - summary.failed];
    const above = rows.countAbove(limit);
    const failed = summary.failed > 0 ? ` ${plural(summary.failed, 'row')} could not be scored.` : '';
    print(`\n${above} of ${plural(scored, 'answer')} above a risk of ${limit}.${failed}`);
    if (summary.cached > 0) note(`Took the scores of ${plural(summary.cached, 'row')} from the cache.`);
    warn(summary.warnings);
    await writeEach(options.out, (path) => rows.write(path, basename(data), summary));
    if (failAbove !== undefined && above > 0) process.exitCode = 1;
  });
}

function printRiskiest(rows: CheckedRows): void {
  const lines: string[][] = [];
  for (const { id, risk: own, verdict, spans, response } of rows.byRisk()) {
    if (own === null || lines.length === SHOWN_ROWS) break;
    const marked = spans.map(({ text }) => text).join(' | ');
    lines.push([
      shortened(id, 16),
      formatPercent(own),
      verdict ? VERDICT_LABELS[verdict] : '',
      shortened(marked, 24),
      shortened(response, 48),
    ]);
  }
  if (lines.length > 0) printTable([['id', 'risk', 'verdict', 'marked', 'answer'], ...lines]);
}
