// Which editor group a run's document goes to: the prompt above, the answer below it, and the panel beside both.

import * as vscode from 'vscode';

export const SCHEME = 'headlight';

export interface Opening {
  /** The prompt file that was run. It stays in sight, and keeps the keyboard. */
  prompt?: vscode.Uri;
}

export function uriOfTab({ input }: vscode.Tab): vscode.Uri | undefined {
  return input instanceof vscode.TabInputText ? input.uri : undefined;
}

export function editorOf(uri: vscode.Uri): vscode.TextEditor | undefined {
  return vscode.window.visibleTextEditors.find(({ document }) => document.uri.toString() === uri.toString());
}

/** A part of the editor's grid, as `vscode.getEditorLayout` gives it. Its leaves are the groups, in the order of their columns. */
interface Layout {
  size?: number;
  groups?: Layout[];
}

const PROMPT_SHARE = 0.36;

function leavesOf(layout: Layout): Layout[] {
  return layout.groups?.flatMap(leavesOf) ?? [layout];
}

/** Splits an editor's group into one for the prompt and a taller one for the answer, and returns the new one. */
export async function split(editor: vscode.TextEditor, side: 'Above' | 'Below'): Promise<vscode.ViewColumn> {
  const column = editor.viewColumn!;
  await vscode.window.showTextDocument(editor.document, column);
  await vscode.commands.executeCommand(`workbench.action.newGroup${side}`);
  const layout = await vscode.commands.executeCommand<Layout>('vscode.getEditorLayout');
  const [upper, lower] = leavesOf(layout).slice(column - 1);
  if (upper?.size && lower?.size) {
    const height = upper.size + lower.size;
    [upper.size, lower.size] = [PROMPT_SHARE * height, (1 - PROMPT_SHARE) * height];
    await vscode.commands.executeCommand('vscode.setEditorLayout', layout);
  }
  return column + Number(side === 'Below');
}

/** The group after the last one that shows a run, and at least the second. */
export function panelColumn(): vscode.ViewColumn {
  const runs = vscode.window.visibleTextEditors.filter(({ document }) => document.uri.scheme === SCHEME);
  return Math.max(1, ...runs.map(({ viewColumn = 1 }) => viewColumn)) + 1;
}

/** The group that holds a run already, if there is one. */
export async function answerColumn({ prompt }: Opening): Promise<vscode.ViewColumn> {
  const editor = prompt && editorOf(prompt);
  const groups = vscode.window.tabGroups.all.filter(({ viewColumn }) => viewColumn !== editor?.viewColumn);
  const own = groups.find(({ tabs }) => tabs.some((tab) => uriOfTab(tab)?.scheme === SCHEME));
  if (own || !editor?.viewColumn) return own?.viewColumn ?? vscode.ViewColumn.One;
  const [{ viewColumn }, below] = [editor, await split(editor, 'Below')];
  await vscode.window.showTextDocument(editor.document, viewColumn);
  return below;
}
