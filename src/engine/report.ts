// From a trace to a report.

import type { ModelInfo, Report, Token } from '../protocol/report';
import { backendName } from './backend/backend';
import { measureActivations } from './diagnostics/activations';
import { findFindings } from './diagnostics/findings';
import { measureHeads } from './diagnostics/heads';
import { measureSinks, shortPromptWarning } from './diagnostics/sinks';
import { measureSpectrum } from './diagnostics/spectrum';
import { rounded } from './numbers';
import type { Task } from './task';
import type { Transcript } from '../protocol/tokens';
import { readAttended, readThumbnails } from './trace/attention-rows';
import type { Trace } from './trace/trace';

/** What a report needs besides the numbers in its trace. */
export interface Context {
  model: ModelInfo;
  run: Omit<Report['run'], 'seconds'>;
  transcript: Transcript;
  /** A token on its own, as text. */
  pieceText(id: number): string;
  warnings: string[];
  eigenvalues: number | undefined;
  /** From `performance.now()`. */
  startedAt: number;
}

/** Up to this length a report says what every token attended to. Beyond it only the answer's do; a hover asks for the rest. */
const ALL_ATTENDED_TOKENS = 256;

const IMPROBABILITY: Report['risk'] = {
  name: 'improbability',
  trained: false,
  description:
    'One minus the probability that the model gave the token. It shows doubt, which is not the same as being wrong.',
};

export async function buildReport(trace: Trace, context: Context, task: Task): Promise<Report> {
  await task.advance('Measuring', 0, 1);
  const sinks = measureSinks(trace);
  const measures: Omit<Report, 'findings'> = {
    format: 'headlight.report',
    version: 1,
    createdAt: new Date().toISOString(),
    backend: backendName(),
    model: context.model,
    run: { ...context.run, seconds: 0 },
    text: context.transcript.text,
    tokens: await describeTokens(trace, context, task),
    risk: IMPROBABILITY,
    sinks,
    attention: { ...measureHeads(trace), thumbnails: await readThumbnails(trace, task), maps: [] },
    activations: measureActivations(trace),
    spectrum: measureSpectrum(trace, context.eigenvalues),
    warnings: [...context.warnings, shortPromptWarning(sinks, trace.length) ?? []].flat(),
  };
  measures.run.seconds = rounded((performance.now() - context.startedAt) / 1000, 3);
  return { ...measures, findings: findFindings(measures) };
}

async function describeTokens(trace: Trace, context: Context, task: Task): Promise<Token[]> {
  const spans = context.transcript.tokens;
  const answer = spans.findIndex(({ role }) => role === 'response');
  const firstAttended = trace.length <= ALL_ATTENDED_TOKENS ? 1 : Math.max(1, answer < 0 ? trace.length : answer);
  // Token i is predicted by row i - 1.
  const attended = await readAttended(trace, firstAttended - 1, trace.length - 1, task);
  return spans.map((span, index) => {
    const prediction = trace.predictions[index - 1];
    const logprob = prediction ? rounded(Math.min(0, prediction.logprob)) : null;
    return {
      id: trace.ids[index]!,
      ...span,
      logprob,
      risk: span.role === 'response' && logprob !== null ? rounded(1 - Math.exp(logprob), 5) : null,
      entropy: prediction ? rounded(prediction.entropy, 5) : null,
      alternatives: (prediction?.top ?? []).map(({ id, logprob }) => ({
        id,
        text: context.pieceText(id),
        probability: rounded(Math.exp(logprob), 4),
      })),
      attended: attended[index - firstAttended] ?? null,
    };
  });
}
