// Scores every answer in a data file. Rows stream in and out, and each one's scores are cached, so a check resumes and shards.

import { createHash } from 'node:crypto';
import { serialize } from 'node:v8';
import { cachePath, packagePath } from '../../platform/paths';
import type { CheckedRow, CheckRequest, CheckSummary, RowProgress } from '../../protocol/check';
import { lastQuestion, parseConversation, type Conversation } from '../../protocol/conversation';
import { InputError } from '../../protocol/errors';
import { plural } from '../../protocol/format';
import type { Report } from '../../protocol/report';
import { answerRange } from '../../protocol/tokens';
import { answerVerdict, MARKED_RISK, markedSpans } from '../../protocol/verdicts';
import { DiskCache } from '../core/disk-cache';
import { rounded } from '../core/numbers';
import type { Task } from '../core/task';
import { chooseDetector } from '../detectors/detector-file';
import { shortPromptWarning } from '../diagnostics/sinks';
import { conversationOfExample } from '../formats/data/conversation';
import { readExamples } from '../formats/data/examples';
import { backendOf } from '../inference/choose-model';
import { fileKey, type Workspace } from '../inference/workspace';
import { checkpointStamp } from '../model/checkpoint';
import { analyze } from './analyze';

/** So many distinct warnings are passed on, and no more, however long the file is. */
const MAX_WARNINGS = 20;

interface Scores extends Pick<CheckedRow, 'verdict' | 'risk' | 'reason' | 'spans'> {
  /** Present if the model read the response otherwise than it was given. */
  response?: string;
  description: string;
  warnings: string[];
}

export async function check(workspace: Workspace, request: CheckRequest, task: Task): Promise<CheckSummary> {
  const { path, encoding, columns, raw, detector, threshold = MARKED_RISK, shard: [shard, shards] = [1, 1] } = request;
  if (!(threshold >= 0 && threshold <= 1)) throw new InputError(`The threshold must be from 0 to 1, not ${threshold}.`);
  const reading = { encoding, columns, answerIs: 'response' } as const;
  const total = await countRows(readExamples(path, reading), path, task);
  const model = workspace.open(request.model);
  const cache = new DiskCache(request.cache ?? cachePath('checks'), [
    fileKey(packagePath('dist', 'engine.js')),
    checkpointStamp(model.path),
    createHash('sha256')
      .update(serialize(chooseDetector(await model.identity(task), detector)))
      .digest('hex'),
    [raw ?? false, threshold, backendOf(model) === 'llama'],
  ]);
  const summary: CheckSummary = { model: model.info.name, scores: '', rows: 0, failed: 0, cached: 0, warnings: [] };
  const warn = (warning: string): void => {
    if (summary.warnings.length < MAX_WARNINGS && !summary.warnings.includes(warning)) summary.warnings.push(warning);
  };

  const score = async (conversation: Conversation, response: string): Promise<Scores> => {
    const key = cache.keyOf(conversation);
    const known = cache.find(key) as Scores | undefined;
    if (known) summary.cached++;
    if (known) return known;
    const { report } = await analyze(
      workspace,
      { model: model.path, messages: conversation, raw, detector },
      task.silent(),
    );
    const scores = scoresOf(report, response, threshold);
    await cache.write(key, scores);
    return scores;
  };

  const describe = (text: string): void => task.report({ kind: 'note', text });
  let number = 0;
  for (const example of readExamples(path, { ...reading, warn, describe })) {
    if (number++ % shards !== shard - 1) continue;
    await task.advance('Checking', summary.rows++, Math.ceil((total - shard + 1) / shards));
    const id = 'id' in example ? example.id : '';
    const row: CheckedRow = {
      row: number,
      id,
      verdict: null,
      risk: null,
      reason: '',
      spans: [],
      prompt: '',
      response: '',
    };
    const progress: RowProgress = { kind: 'row', row };
    try {
      if ('problem' in example) throw new InputError(example.problem);
      const { answer, warnings, ...context } = parseConversation(conversationOfExample(example, request.system));
      row.prompt = lastQuestion(context);
      if (!answer) throw new InputError('there is no answer to check; name its column with --column response=NAME');
      row.response = answer.content;
      progress.conversation = { ...context, messages: [...context.messages, answer] };
      const { description, warnings: more, ...scores } = await score(progress.conversation, answer.content);
      Object.assign(row, scores);
      summary.scores = description;
      [...warnings, ...more].forEach(warn);
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      summary.failed++;
      warn(`Not scored: ${(row.error = `${example.place}: ${error.message}`)}`);
    }
    task.report(progress);
  }
  if (shards === 1 && summary.failed === summary.rows) {
    const first = summary.warnings.find((warning) => warning.startsWith('Not scored'))?.slice('Not scored: '.length);
    throw new InputError(
      `None of the ${plural(summary.rows, 'row')} of ${path} could be scored. On ${first ?? 'every row'}`,
    );
  }
  return summary;
}

/** A first pass over the file, for the time left, and so that one that cannot be read is refused before the model loads. */
async function countRows(rows: Iterator<unknown>, path: string, task: Task): Promise<number> {
  let count = 0;
  for (; !rows.next().done; count++) await task.advance('Reading the file', 0, 0);
  if (count === 0) throw new InputError(`${path} has no rows.`);
  return count;
}

function scoresOf(report: Report, given: string, threshold: number): Scores {
  const { text, tokens, risk } = report;
  const answer = answerRange(report);
  if (!answer) throw new InputError("the answer has no token that the model's tokenizer keeps");
  // A template may trim the answer, and a tokenizer may normalise it.
  const isVerbatim = given.trim() !== '' && text.trimEnd().endsWith(given.trim());
  const origin = isVerbatim ? text.trimEnd().length - given.trimEnd().length : tokens[answer.first]!.start;
  const response = isVerbatim ? given : text.slice(origin);
  const codePoints = (offset: number): number => [...response.slice(0, Math.max(0, offset - origin))].length;
  const { verdict = null, reason = '' } = answerVerdict(report) ?? {};
  return {
    verdict,
    risk: risk.answer && rounded(risk.answer, 4),
    reason,
    spans: markedSpans(report, threshold).map((span) => ({
      start: codePoints(span.start),
      end: codePoints(span.end),
      text: text.slice(Math.max(origin, span.start), span.end),
      risk: rounded(span.risk, 4),
      ...(span.verdict && { verdict: span.verdict, reason: span.reason }),
    })),
    ...(!isVerbatim && { response }),
    description: risk.trained
      ? 'A risk estimates the chance of being wrong or unsupported; it is no fact check.'
      : risk.description,
    warnings: report.warnings.filter((warning) => warning !== shortPromptWarning(report.sinks, tokens.length)),
  };
}
