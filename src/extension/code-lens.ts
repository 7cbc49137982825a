import * as vscode from 'vscode';

export function lens(
  line: number,
  title: string,
  command: string,
  tooltip: string,
  ...given: unknown[]
): vscode.CodeLens {
  const range = new vscode.Range(line, 0, line, 0);
  return new vscode.CodeLens(range, {
    title: title.replace(') ', ')\u00a0'),
    tooltip,
    command: `headlight.${command}`,
    arguments: given,
  });
}
