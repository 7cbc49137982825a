// Prompt files in the editor: Run above them, their faults, completion of settings, and which run each made last.

import * as vscode from 'vscode';
import { ROLES } from '../protocol/conversation';
import { shortened } from '../protocol/format';
import { parsePromptFile, PROMPT_FIELDS } from '../protocol/prompt-file';
import { SCHEME } from './columns';
import { withoutIcons } from './notices';
import { lens } from './code-lens';
import type { Run, Runs } from './runs';

export const PROMPT_LANGUAGE = 'headlight-prompt';
const UNTITLED_KEY = 'untitled prompts';
const RUN_KEY = process.platform === 'darwin' ? '⌘Enter' : 'Ctrl+Enter';

export function isPromptFile({ languageId, uri }: vscode.TextDocument): boolean {
  return languageId === PROMPT_LANGUAGE && uri.scheme !== SCHEME;
}

export class PromptDocuments implements vscode.Disposable {
  private readonly faults = vscode.languages.createDiagnosticCollection('headlight-prompt');
  private readonly listeners = [
    vscode.languages.registerCodeLensProvider(PROMPT_LANGUAGE, { provideCodeLenses: lensesOf }),
    vscode.languages.registerCompletionItemProvider(PROMPT_LANGUAGE, { provideCompletionItems: completionsAt }, '['),
    vscode.workspace.onDidOpenTextDocument((document) => this.check(document)),
    vscode.workspace.onDidChangeTextDocument(({ document }) => this.check(document)),
    vscode.workspace.onDidCloseTextDocument(({ uri }) => {
      this.faults.delete(uri);
      this.link(uri, undefined);
    }),
  ];

  constructor(
    private readonly runs: Runs,
    private readonly memory: vscode.Memento,
  ) {
    for (const document of vscode.workspace.textDocuments) this.check(document);
  }

  /** Each untitled document's last run. They share their names over time, so the history cannot say which is whose. */
  private get untitled(): Record<string, string | undefined> {
    return this.memory.get(UNTITLED_KEY, {});
  }

  lastRunOf(uri: vscode.Uri): string | undefined {
    if (uri.scheme === 'untitled') return this.untitled[uri.toString()];
    return this.runs.getChildren().find(({ lineage }) => lineage?.promptFile === uri.toString() && !lineage.root)?.id;
  }

  /** The history does this for a saved file. */
  link(uri: vscode.Uri, run: Run | undefined): void {
    if (uri.scheme === 'untitled')
      void this.memory.update(UNTITLED_KEY, { ...this.untitled, [uri.toString()]: run?.id });
  }

  fileOf({ id, lineage }: Run): vscode.Uri | undefined {
    const [name = lineage?.promptFile] =
      Object.entries(this.untitled).find(([, own]) => own === (lineage?.root ?? id)) ?? [];
    return name === undefined ? undefined : vscode.Uri.parse(name);
  }

  dispose(): void {
    for (const part of [this.faults, ...this.listeners]) part.dispose();
  }

  private check(document: vscode.TextDocument): void {
    if (!isPromptFile(document)) return;
    const faults = parsePromptFile(document.getText()).faults.map(({ line, message }) =>
      Object.assign(new vscode.Diagnostic(document.lineAt(line).range, message), { source: 'Headlight' }),
    );
    this.faults.set(document.uri, faults);
  }
}

function lensesOf(document: vscode.TextDocument): vscode.CodeLens[] {
  if (!isPromptFile(document)) return [];
  const { settings, messages } = parsePromptFile(document.getText());
  const verb = messages.at(-1)?.role === 'assistant' ? 'Check the last turn' : 'Run';
  const model = withoutIcons(shortened(settings.model ?? 'the selected model', 200));
  return [
    lens(0, `$(play) ${verb} (${RUN_KEY})`, 'runPromptFile', `On ${model}`, document.uri),
    lens(0, 'Change model', 'changePromptModel', 'Pick one for this file', document.uri),
  ];
}

function completionsAt(document: vscode.TextDocument, { line, character }: vscode.Position): vscode.CompletionItem[] {
  const { settingsEnd = -1, lines } = parsePromptFile(document.getText());
  const [typed, range] = [document.lineAt(line).text.slice(0, character), document.lineAt(line).range];
  if (line < settingsEnd && /^\w*$/.test(typed)) {
    return Object.entries(PROMPT_FIELDS)
      .filter(([label]) => !(label in lines))
      .map(([label, { expected }]) => ({
        label,
        detail: expected,
        insertText: `${label}: `,
        kind: vscode.CompletionItemKind.Property,
      }));
  }
  const kind = vscode.CompletionItemKind.Keyword;
  return /^\[\w*$/.test(typed)
    ? ROLES.map((role) => ({ label: `[${role}]`, insertText: `[${role}]\n`, range, kind }))
    : [];
}
