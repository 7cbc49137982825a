// The same diagnostics over many texts.

import { readTextFile } from '../../platform/text-file';
import { InputError } from '../../protocol/errors';
import { plural } from '../../protocol/format';
import type { Corpus, CorpusFigures, Params } from '../../protocol/messages';
import { ZERO_THRESHOLD } from '../backend/wasm/attention-buffer';
import { mean, range, rounded, sum } from '../core/numbers';
import type { Task } from '../core/task';
import { kurtosis } from '../diagnostics/activations';
import { LOOSE_SINK_THRESHOLD } from '../diagnostics/sinks';
import { readRecords, textField, type Fields } from '../formats/records';
import { backendOf } from '../inference/choose-model';
import type { Workspace } from '../inference/workspace';
import { analyze } from './analyze';

const COLUMNS = ['prompt', 'text', 'question'];

interface Text {
  id: string;
  prompt: string;
}

function textOf(fields: Fields, number: string): Text {
  const prompt = COLUMNS.map((column) => textField(fields, column)).find(Boolean);
  if (prompt === undefined) throw new InputError('there is no "prompt", "text" or "question"');
  return { id: textField(fields, 'id')?.trim() ?? number, prompt };
}

function readTexts(
  path: string,
  encoding: string | undefined,
): { rows: Text[]; problems: string[]; warnings: string[] } {
  if (/\.(jsonl?|ndjson|[ct]sv|parquet)$/i.test(path)) return readRecords(path, COLUMNS, textOf, { encoding });
  const warnings: string[] = [];
  const lines = readTextFile(path, encoding, (warning) => warnings.push(warning))
    .split(/\n|\r/)
    .filter((line) => line.trim() !== '');
  return { rows: lines.map((prompt, index) => ({ id: String(index + 1), prompt })), problems: [], warnings };
}

export async function measureCorpus(workspace: Workspace, request: Params<'corpus'>, task: Task): Promise<Corpus> {
  const { rows, problems, warnings } = readTexts(request.path, request.encoding);
  const model = workspace.open(request.model, request);
  const texts: Corpus['texts'] = [];
  const powers = range(4).fill(0);
  let short = 0;
  for (const [index, { id, prompt }] of rows.entries()) {
    await task.advance('Analysing', index, rows.length);
    try {
      const { report } = await analyze(
        workspace,
        { maxNewTokens: 0, ...request, prompt, detector: null },
        task.silent(),
      );
      const { sinks, activations, attention, tokens } = report;
      activations.moments.forEach((moment, power) => (powers[power]! += moment * tokens.length));
      short += Number(sinks.uniformScore > LOOSE_SINK_THRESHOLD);
      texts.push({
        id,
        tokens: tokens.length,
        looseSinkRate: sinks.looseRate,
        sinkRate: sinks.rate,
        kurtosis: activations.kurtosis,
        min: Math.min(...activations.layers.map(({ min }) => min)),
        max: Math.max(...activations.layers.map(({ max }) => max)),
        sparsity: rounded(mean(attention.sparsity.flat())),
      });
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      problems.push(`text ${id}: ${error.message}`);
    }
  }
  if (texts.length === 0)
    throw new InputError(`No text of ${request.path} could be analysed (${problems[0] ?? 'it is empty'}).`);
  const column = (name: Exclude<keyof CorpusFigures, 'kurtosis'>): number[] => texts.map((text) => text[name]);
  for (const problem of problems) warnings.push(`Skipped ${problem}`);
  if (short > 0) warnings.push(`${plural(short, 'text')} of under 18 tokens would count uniform attention as a sink.`);
  return {
    format: 'headlight.corpus',
    version: 1,
    model: model.info,
    backend: backendOf(model),
    zeroThreshold: ZERO_THRESHOLD,
    total: {
      tokens: sum(column('tokens')),
      looseSinkRate: rounded(mean(column('looseSinkRate'))),
      sinkRate: rounded(mean(column('sinkRate'))),
      kurtosis: kurtosis(powers, sum(column('tokens'))),
      min: column('min').reduce((a, b) => Math.min(a, b)),
      max: column('max').reduce((a, b) => Math.max(a, b)),
      sparsity: rounded(mean(column('sparsity'))),
    },
    texts,
    warnings,
  };
}
