// From a trace to a report.

import type { BackendName, ModelInfo, Report, Token } from '../../protocol/report';
import { answerRange, type Transcript } from '../../protocol/tokens';
import { NOT_ENGLISH } from '../../protocol/verdicts';
import { backendName } from '../backend/tfjs/runtime';
import { chunks, rounded } from '../core/numbers';
import type { Task } from '../core/task';
import { withLexicalFeatures } from '../detectors/detector';
import type { DetectorChoice } from '../detectors/detector-file';
import { extractFeatures } from '../detectors/features';
import { assessRisk } from '../detectors/risk';
import { measureActivations } from '../diagnostics/activations';
import { findFindings } from '../diagnostics/findings';
import { measureHeads } from '../diagnostics/heads';
import { measureSinks, shortPromptWarning } from '../diagnostics/sinks';
import { measureSpectrum } from '../diagnostics/spectrum';
import { readAttended, readThumbnails } from '../trace/attention-patterns';
import { alternativesOf } from '../trace/prediction';
import type { Trace } from '../trace/trace';

/** What a report needs besides the numbers in its trace. */
export interface Context {
  /** Absent for the TensorFlow.js backend that is reading the trace. */
  backend?: BackendName;
  model: ModelInfo;
  run: Omit<Report['run'], 'seconds'>;
  transcript: Transcript;
  /** A token on its own, as text. */
  pieceText(id: number): string;
  warnings: string[];
  detector: DetectorChoice;
  eigenvalues: number | undefined;
  /** From `performance.now()`. */
  startedAt: number;
}

/** Up to this length a report says what every token attended to. Beyond it only the answer's do; a hover asks for the rest. */
const ALL_ATTENDED_TOKENS = 256;

const RAW_WARNING =
  'The detector was trained on prompts in the chat template. This one is raw, so its scores may be less accurate.';

export async function buildReport(trace: Trace, context: Context, task: Task): Promise<Report> {
  if (answerRange(context.transcript)) await task.advance('Scoring', 0, 1);
  const { set, scorer, warnings } = context.detector;
  const features = await extractFeatures(trace, context.transcript, (id) => context.pieceText(id), task);
  const { risk, tokens: risks } = assessRisk(features && withLexicalFeatures(features), scorer);
  await task.advance('Measuring', 0, 1);
  const sinks = measureSinks(trace);
  const tokens = await describeTokens(trace, context, task);
  risks.forEach((scored, token) => Object.assign(tokens[features!.first + token]!, scored));
  const detectorWarnings = set?.description.template && !context.run.template ? [...warnings, RAW_WARNING] : warnings;
  const measures: Omit<Report, 'findings'> = {
    format: 'headlight.report',
    version: 1,
    createdAt: new Date().toISOString(),
    backend: context.backend ?? backendName(),
    model: context.model,
    run: { ...context.run, seconds: 0 },
    text: context.transcript.text,
    tokens,
    ...(context.transcript.reasoning && { reasoning: context.transcript.reasoning }),
    ...(context.transcript.turns && { turns: context.transcript.turns }),
    risk,
    ...(trace.experts.length > 0 && { experts: expertsOf(trace) }),
    sinks,
    attention: { ...measureHeads(trace), thumbnails: await readThumbnails(trace, task), maps: [] },
    activations: measureActivations(trace),
    spectrum: measureSpectrum(trace, context.eigenvalues),
    warnings: [
      ...new Set(
        [
          context.warnings,
          features ? detectorWarnings : [],
          risk.english === false ? NOT_ENGLISH : [],
          shortPromptWarning(sinks, trace.length) ?? [],
        ].flat(),
      ),
    ],
  };
  measures.run.seconds = rounded((performance.now() - context.startedAt) / 1000, 3);
  return { ...measures, findings: findFindings(measures) };
}

/** [layer][token] */
function expertsOf({ layers, experts, length }: Trace): number[][][] {
  return layers.map((_, layer) => {
    const routing = experts[layer];
    return routing ? chunks([...routing.ids.subarray(0, length * routing.perToken)], routing.perToken) : [];
  });
}

async function describeTokens(trace: Trace, context: Context, task: Task): Promise<Token[]> {
  const spans = context.transcript.tokens;
  const firstAttended =
    trace.length <= ALL_ATTENDED_TOKENS ? 1 : (answerRange(context.transcript)?.first ?? trace.length);
  // Token i is predicted by row i - 1.
  const attended = await readAttended(trace, firstAttended - 1, trace.length - 1, task);
  return spans.map((span, index) => {
    const prediction = trace.predictions[index - 1];
    return {
      id: trace.ids[index]!,
      ...span,
      logprob: prediction ? rounded(Math.min(0, prediction.logprob)) : null,
      risk: null,
      entropy: prediction ? rounded(prediction.entropy, 5) : null,
      alternatives: alternativesOf(prediction?.top ?? [], (id) => context.pieceText(id)),
      attended: attended[index - firstAttended] ?? null,
    };
  });
}
