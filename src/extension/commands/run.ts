// From a request to a run that is kept in the history and shown.

import { randomUUID } from 'node:crypto';
import { lastQuestion, parseConversation } from '../../protocol/conversation';
import { DEFAULT_MAX_NEW_TOKENS, type Analysis, type AnalyzeRequest, type Progress } from '../../protocol/messages';
import { answerRange } from '../../protocol/tokens';
import { modelName } from '../../setup/local-models';
import { cachedModelPath } from '../../setup/pinned-models';
import type { Opening } from '../columns';
import { withProgress } from '../notices';
import { titleOf, type Run } from '../runs';
import type { Services } from '../services';
import { settings } from '../settings';

/** A history that cannot be written is reported, and the run is shown all the same. */
export async function keep({ runs, engine }: Services, analysis: Analysis, known?: Partial<Run>): Promise<Run> {
  const { source } = analysis;
  if (source.kind === 'model' && source.model === (settings.model() ?? cachedModelPath()))
    engine.showStatus(analysis.report.backend);
  const { run, saved } = runs.add(analysis, known);
  await saved.catch((error: unknown) => engine.explain(error));
  return run;
}

/** The cursor goes to the word that is most in doubt, ready for Enter. */
export async function showRun(
  { annotations, documents, panels }: Services,
  run: Run,
  opening?: Opening,
): Promise<void> {
  await documents.show(run, opening);
  const doubted = run.report.findings.find(({ view }) => view === 'risk')?.selection.token;
  annotations.select(run.id, doubted ?? answerRange(run.report)?.first, true);
  panels.show(run);
}

export async function analyzeWith(
  services: Services,
  request: AnalyzeRequest,
  { lineage, prompt, title = titleOf(lastQuestion(parseConversation(request))) }: Opening & Partial<Run> = {},
): Promise<Run> {
  const { engine, documents, panels, paces } = services;
  const id = randomUUID();
  let opened = Promise.resolve();
  const stream = documents.stream(id, title, modelName(request.model), (uri) => {
    // The panel comes first, so that it is as tall as the window when the prompt's group is split.
    opened = (prompt ? panels.open() : opened).then(() => documents.open(uri, { prompt }));
    opened = opened.catch((error: unknown) => engine.explain(error));
  });
  const analysis = await withProgress(async (job) => {
    const { parameters } = await engine.client.call('describe', { model: request.model }, job);
    const [{ prefill, decode }, measure] = [paces.of(request.model, parameters), paces.measure(request.model)];
    const newTokens = request.maxNewTokens ?? DEFAULT_MAX_NEW_TOKENS;
    const onProgress = (progress: Progress): void => {
      if (progress.kind === 'prompt') job.expect(progress.tokens.length * prefill + newTokens * decode);
      for (const follow of [job.onProgress, measure, stream]) follow(progress);
    };
    return engine.client.call('analyze', { ...request, live: true }, { signal: job.signal, onProgress });
  });
  const options = { maxNewTokens: request.maxNewTokens, thinking: request.thinking };
  const run = await keep(services, analysis, { id, title, lineage: { options, ...lineage } });
  await opened;
  await showRun(services, run, { prompt });
  return run;
}
