// Prompt files: making one, running it, and turning a run back into one.

import { existsSync } from 'node:fs';
import { dirname, isAbsolute, join, relative, sep } from 'node:path';
import * as vscode from 'vscode';
import { expandHome } from '../../platform/paths';
import { CancelledError, InputError } from '../../protocol/errors';
import { conversationAfter, conversationOf, type AnalyzeRequest } from '../../protocol/messages';
import { parsePromptFile, settingLine, writePromptFile, type PromptFile } from '../../protocol/prompt-file';
import type { Report } from '../../protocol/report';
import { isHubId } from '../../setup/hub-models';
import { findByName, findLocalModels } from '../../setup/local-models';
import { cachedModelPath, DEFAULT_MODEL } from '../../setup/pinned-models';
import { editorOf, SCHEME, split } from '../columns';
import { tell } from '../notices';
import { PROMPT_LANGUAGE } from '../prompt-documents';
import type { Run } from '../runs';
import type { Services } from '../services';
import { settings } from '../settings';
import { fetchFromHub } from './hub';
import { pickModel, requireDefaultModel, requireModel } from './models';
import { analyzeWith } from './run';

const SAMPLE = 'Who wrote the novel Middlemarch?';

function folderOf(uri: vscode.Uri | undefined): string | undefined {
  return uri?.scheme === 'file' ? dirname(uri.fsPath) : vscode.workspace.workspaceFolders?.[0]?.uri.fsPath;
}

/** How a prompt file names a model: by what would find it on a colleague's machine too, where there is such a name. */
async function nameOf(path: string, file?: vscode.Uri): Promise<string> {
  if (path === cachedModelPath()) return DEFAULT_MODEL.label;
  const found = await findLocalModels();
  const name = found.find((model) => model.path === path)?.name;
  if (name && found.find((model) => model.name === name)!.path === path) return name;
  const folder = folderOf(file);
  const isNear = folder && vscode.workspace.getWorkspaceFolder(vscode.Uri.file(path));
  return isNear ? `./${relative(folder, path).replaceAll(sep, '/')}` : path;
}

async function modelNamed(services: Services, name: string, file: vscode.Uri): Promise<string> {
  if (name === DEFAULT_MODEL.label) return requireDefaultModel(() => changePromptModel(services, file));
  const known = (await findLocalModels()).find((model) => model.name === name)?.path ?? (await findByName(name));
  if (known) return known;
  if (!vscode.workspace.isTrusted)
    throw new InputError('In an untrusted workspace, a prompt file can name only a model that "Select model" lists.');
  const given = expandHome(name);
  const path = isAbsolute(given) ? given : join(folderOf(file) ?? '', given);
  if (existsSync(path)) return path;
  if (!isHubId(name) || /^\.|\.(gguf|safetensors)$/i.test(name))
    throw new InputError(`There is no model "${name}" on this machine. Use "Change model" above the prompt.`);
  const fetched = await fetchFromHub(services, name, true);
  if (!fetched) throw new CancelledError();
  return fetched;
}

export async function runPromptFile(services: Services, given?: unknown): Promise<Run | undefined> {
  const uri = given instanceof vscode.Uri ? given : vscode.window.activeTextEditor?.document.uri;
  if (!uri) throw new InputError('Open a prompt file first.');
  const { settings: own, messages, faults } = parsePromptFile((await vscode.workspace.openTextDocument(uri)).getText());
  if (faults[0]) throw new InputError(`Line ${faults[0].line + 1}: ${faults[0].message}`);
  if (messages.length === 0) throw new InputError('The prompt is empty. Write a question under [user].');
  const { model, useChatTemplate, ...rest } = own;
  const request: AnalyzeRequest = {
    ...settings.prompting(),
    ...rest,
    ...(useChatTemplate !== undefined && { raw: !useChatTemplate }),
    ...(messages.some(({ role }) => role === 'system') && { system: undefined }),
    messages,
    model: model === undefined ? await requireModel(services) : await modelNamed(services, model, uri),
  };
  const lineage = {
    earlier: services.prompts.lastRunOf(uri),
    promptFile: uri.scheme === 'untitled' ? undefined : uri.toString(),
  };
  const run = await analyzeWith(services, request, { lineage, prompt: uri });
  services.prompts.link(uri, run);
  return run;
}

/** Above the run that is in sight, if there is one. */
async function showPrompt(document: vscode.TextDocument): Promise<vscode.TextEditor> {
  const answer = vscode.window.visibleTextEditors.find((editor) => editor.document.uri.scheme === SCHEME);
  const other = vscode.window.visibleTextEditors.find((editor) => editor.document.languageId === PROMPT_LANGUAGE);
  const viewColumn =
    (editorOf(document.uri) ?? other)?.viewColumn ?? (answer ? await split(answer, 'Above') : vscode.ViewColumn.One);
  return vscode.window.showTextDocument(document, { viewColumn, preview: false });
}

/** A placeholder for the last question is selected, so that typing replaces it. */
async function openUntitled(file: PromptFile, isPlaceholder = false): Promise<vscode.Uri> {
  const content = writePromptFile(file);
  const document = await vscode.workspace.openTextDocument({ language: PROMPT_LANGUAGE, content });
  const editor = await showPrompt(document);
  const [text, question] = [document.getText(), file.messages.at(-1)!.content];
  const end = text.trimEnd().length;
  editor.selection = new vscode.Selection(
    document.positionAt(isPlaceholder ? end - question.length : end),
    document.positionAt(end),
  );
  return document.uri;
}

/** `given` is a question, from a link, which is run at once. */
export async function newPrompt(services: Services, given?: unknown): Promise<Report | undefined> {
  const [selected, { maxNewTokens, temperature }] = [settings.model(), settings.prompting()];
  const file: PromptFile = {
    settings: { model: await nameOf(selected ?? cachedModelPath()), maxNewTokens, temperature },
    messages: [{ role: 'user', content: typeof given === 'string' ? given : SAMPLE }],
  };
  const uri = await openUntitled(file, typeof given !== 'string');
  return typeof given === 'string' ? (await runPromptFile(services, uri))?.report : undefined;
}

/** Opens the file that a run came from, or else writes one. Its next run is compared with this one. */
export async function editPrompt({ prompts }: Services, run: Run | undefined): Promise<void> {
  if (run?.source?.kind !== 'model')
    throw new InputError('Analyze a prompt first: only a run of a model can be edited.');
  const file = prompts.fileOf(run);
  const document = file && (await vscode.workspace.openTextDocument(file).then(undefined, () => undefined));
  if (document) return void (await showPrompt(document));
  const { source, report, lineage } = run;
  const { template, sampling, response } = report.run;
  const { messages, tools } = (response === 'given' ? conversationAfter : conversationOf)({ source, report });
  const uri = await openUntitled({
    settings: {
      model: await nameOf(source.model),
      maxNewTokens: lineage?.options?.maxNewTokens,
      ...(sampling?.temperature ? sampling : { temperature: sampling?.temperature }),
      ...(!template && { useChatTemplate: false }),
      ...(lineage?.options?.thinking && { thinking: true }),
    },
    messages,
  });
  prompts.link(uri, run);
  if (tools ?? messages.some((message) => 'tool_calls' in message))
    tell('warning', 'A prompt file holds text alone, so it lacks the tools and tool calls of this conversation.');
}

export async function changePromptModel(services: Services, given?: unknown): Promise<string | undefined> {
  const uri = given instanceof vscode.Uri ? given : vscode.window.activeTextEditor?.document.uri;
  const path = uri && (await pickModel(services));
  if (!path) return undefined;
  const [document, line] = [
    await vscode.workspace.openTextDocument(uri),
    settingLine('model', await nameOf(path, uri)),
  ];
  const [{ lines, settingsEnd }, edit] = [parsePromptFile(document.getText()), new vscode.WorkspaceEdit()];
  if (lines.model !== undefined) edit.replace(uri, document.lineAt(lines.model).range, line);
  else edit.insert(uri, new vscode.Position(settingsEnd ?? 0, 0), settingsEnd ? `${line}\n` : `---\n${line}\n---\n`);
  await vscode.workspace.applyEdit(edit);
  return path;
}
