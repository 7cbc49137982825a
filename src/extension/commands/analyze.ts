// The commands that make a run: "Analyze prompt", "Check answer" and "Open trace".

import * as vscode from 'vscode';
import { messagesIn, parseConversation } from '../../protocol/conversation';
import { InputError } from '../../protocol/errors';
import { plural } from '../../protocol/format';
import { conversationAfter, variantOf, type AnalyzeRequest } from '../../protocol/messages';
import type { Report } from '../../protocol/report';
import { answerVerdict, problemSpans } from '../../protocol/verdicts';
import { LineMap } from '../line-map';
import { tell, withProgress } from '../notices';
import { isPromptFile } from '../prompt-documents';
import type { Run } from '../runs';
import type { Services } from '../services';
import { settings } from '../settings';
import { requireModel } from './models';
import { newPrompt, runPromptFile } from './prompt';
import { analyzeWith, keep, showRun } from './run';

function withLineFeeds(text: string): string {
  return text.replaceAll('\r\n', '\n');
}

/** The prompt or the messages that are given, else selected, else in the open file. */
function askedIn(given: unknown): { text?: string; messages: unknown } {
  const editor = vscode.window.activeTextEditor;
  const text =
    typeof given === 'string'
      ? given
      : (editor && withLineFeeds(editor.document.getText(editor.selection))) || undefined;
  return { text, messages: Array.isArray(given) ? given : messagesIn(text ?? editor?.document.getText() ?? '') };
}

/** `given` is a prompt or a list of messages, from a link or another extension. Menus pass a Uri, which is ignored. */
export async function analyzePrompt(services: Services, given?: unknown): Promise<Report | undefined> {
  const document = vscode.window.activeTextEditor?.document;
  const isGiven = typeof given === 'string' || Array.isArray(given);
  if (!isGiven && document && isPromptFile(document)) return (await runPromptFile(services))?.report;
  const { text, messages } = askedIn(given);
  if (text === undefined && messages === undefined) return newPrompt(services);
  return (await runPrompt(services, given))?.report;
}

/** `before` sees the request before anything is generated. */
export async function runPrompt(
  services: Services,
  given: unknown,
  before?: (request: AnalyzeRequest) => Promise<void>,
): Promise<Run | undefined> {
  const { text, messages } = askedIn(given);
  let request: Omit<AnalyzeRequest, 'model'>;
  if (messages === undefined) {
    const prompt = text ?? (await askFor('Analyze prompt', 'Who wrote the novel Middlemarch?'));
    if (prompt === undefined) return undefined;
    if (prompt.trim() === '') throw new InputError('The prompt is empty.');
    request = { ...settings.prompting(), prompt };
  } else {
    request = conversationSettings(messages);
  }
  const whole = { ...request, model: await requireModel(services) };
  await before?.(whole);
  return analyzeWith(services, whole);
}

function askFor(title: string, placeHolder: string): Thenable<string | undefined> {
  const prompt = 'What should the model be asked?';
  return vscode.window.showInputBox({ title: `Headlight: ${title}`, prompt, placeHolder, ignoreFocusOut: true });
}

/** A conversation's own system prompt comes before the setting. */
function conversationSettings(messages: unknown): Omit<AnalyzeRequest, 'model'> {
  const hasSystem = parseConversation({ messages }).messages.some(({ role }) => role === 'system');
  return { ...settings.prompting(), messages, ...(hasSystem && { system: undefined }) };
}

/** The next turn of the run in sight, on that run's model. `given` is its text. */
export async function reply(services: Services, run: Run | undefined, given?: unknown): Promise<Report | undefined> {
  if (run?.source?.kind !== 'model')
    throw new InputError('Analyze a prompt first: a reply goes on from a run of a model.');
  const { source, report } = run;
  const prompt = typeof given === 'string' ? given : await askFor('Reply', 'Are you sure?');
  if (prompt === undefined) return undefined;
  if (prompt.trim() === '') throw new InputError('The reply is empty.');
  const request = {
    ...settings.prompting(),
    ...{ system: undefined, adapter: undefined, ...variantOf(source) },
    ...{ model: source.model, raw: !report.run.template, messages: conversationAfter({ source, report }), prompt },
  };
  return (await analyzeWith(services, request)).report;
}

/** The selection, else the paragraph at the cursor, without the white space around it. */
function answerRangeIn({ document, selection }: vscode.TextEditor): vscode.Range {
  let range: vscode.Range = selection;
  if (selection.isEmpty) {
    let [first, last] = [selection.active.line, selection.active.line];
    while (first > 0 && !document.lineAt(first - 1).isEmptyOrWhitespace) first--;
    while (last + 1 < document.lineCount && !document.lineAt(last + 1).isEmptyOrWhitespace) last++;
    range = document.lineAt(first).range.union(document.lineAt(last).range);
  }
  const text = document.getText(range);
  const start = document.offsetAt(range.start) + text.length - text.trimStart().length;
  return new vscode.Range(document.positionAt(start), document.positionAt(start + text.trim().length));
}

/** What comes before the answer; for an answer that starts a notebook cell, the cell above. */
function textBefore(document: vscode.TextDocument, start: vscode.Position): string {
  const own = document.getText(new vscode.Range(0, 0, start.line, start.character)).trim();
  const cell = vscode.workspace.notebookDocuments
    .flatMap((notebook) => notebook.getCells())
    .find((candidate) => candidate.document === document);
  const above = cell?.notebook
    .getCells(new vscode.NotebookRange(0, cell.index))
    .map((other) => other.document.getText().trim());
  return withLineFeeds(own || (above?.findLast(Boolean) ?? ''));
}

export async function checkAnswer(services: Services): Promise<Report | undefined> {
  const { engine, annotations, documents, panels } = services;
  const editor = vscode.window.activeTextEditor;
  if (!editor) throw new InputError('Select the answer in an editor first. The text before it is taken as the prompt.');
  const { document } = editor;
  const { version } = document;
  const range = answerRangeIn(editor);
  const [prompt, response] = [textBefore(document, range.start), withLineFeeds(document.getText(range))];
  if (response === '') throw new InputError('Select the answer to check, or put the cursor in its paragraph.');
  if (prompt === '')
    throw new InputError(
      'There is nothing before this answer to check it against. Put the question or the source above it, and select only the answer.',
    );
  const model = await requireModel(services);
  const separator = range.start.character > 0 ? ' ' : '\n';
  const request = { ...settings.prompting(), model, prompt, separator, response };
  const run = await keep(services, await withProgress((job) => engine.client.call('analyze', request, job)));
  const { report } = run;
  // Scores go in place only if the document still holds exactly what the model read.
  if (document.version === version && report.text.endsWith(response)) {
    annotations.set(document.uri, {
      run,
      transcript: report,
      map: new LineMap(report.text, report.text.length - response.length, range.start),
    });
  } else {
    await documents.show(run);
  }
  panels.show(run, false);
  const found = `Found ${plural(problemSpans(report, settings.riskThreshold()).length, 'risky span')}.`;
  const verdict = answerVerdict(report);
  const summary = verdict ? `${verdict.label}. ${found}` : "Without a detector, the tints show only the model's doubt.";
  tell('info', `${summary} Hover a word for the reason.`, { 'Open panel': () => panels.show(run) });
  return report;
}

export async function openTrace(services: Services, given?: unknown): Promise<Report | undefined> {
  const uri =
    given instanceof vscode.Uri
      ? given
      : (await vscode.window.showOpenDialog({ title: 'Open trace', filters: { Traces: ['safetensors'] } }))?.[0];
  if (!uri) return undefined;
  const run = await keep(
    services,
    await withProgress((job) => services.engine.client.call('openTrace', { path: uri.fsPath }, job)),
  );
  await showRun(services, run);
  return run.report;
}
