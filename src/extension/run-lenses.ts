// The actions above a run's document, and above its answer.

import * as vscode from 'vscode';
import { lens } from './code-lens';
import { SCHEME } from './columns';
import type { Services } from './services';

function lensesOf({ annotations, documents, runs }: Services, uri: vscode.Uri): vscode.CodeLens[] {
  const { run, blocks = [] } = annotations.of(uri) ?? {};
  if (!run) return [];
  const lineOf = (kind: string): number | undefined => blocks.find((block) => block.kind === kind)?.line;
  const [answer = 0, reasoning] = [lineOf('answer'), lineOf('reasoning')];
  const toggle = (line: number, part: 'template' | 'reasoning', command: string, tooltip: string): vscode.CodeLens =>
    lens(line, `${documents.unfolded[part] ? 'Hide' : 'Show'} ${part}`, command, tooltip);
  const branches = runs.branchesOf(run);
  const place = branches.findIndex(({ id }) => id === run.id);
  const hasTemplate = run.report.tokens.some(({ role }) => role === 'template');
  return [
    run.source?.kind === 'model' && [
      lens(0, '$(edit) Edit prompt', 'editPrompt', 'Change it, run it again, and see what changed'),
      lens(0, '$(reply) Reply', 'reply', 'Add a turn'),
    ],
    (hasTemplate || documents.unfolded.template) &&
      toggle(0, 'template', 'toggleTemplate', 'Every token that the model saw'),
    reasoning !== undefined && toggle(reasoning, 'reasoning', 'toggleReasoning', 'It is not scored'),
    branches.length > 1 && [
      lens(answer, '$(chevron-left)', 'previousBranch', 'Previous branch (Alt+[)'),
      lens(answer, `Branch ${place + 1} of ${branches.length}`, 'pickBranch', 'List the branches'),
      lens(answer, '$(chevron-right)', 'nextBranch', 'Next branch (Alt+])'),
    ],
    runs.earlierOf(run) &&
      lens(answer, '$(diff) What changed?', 'showChanges', 'In the answer, its risk and its attention'),
  ]
    .flat()
    .filter((own) => own instanceof vscode.CodeLens);
}

export function registerRunLenses(services: Services): vscode.Disposable {
  const changes = new vscode.EventEmitter<void>();
  return vscode.Disposable.from(
    changes,
    services.annotations.onDidChange(() => changes.fire()),
    // An editor that loses the focus drops the lenses that it was about to ask for.
    vscode.window.onDidChangeActiveTextEditor(() => changes.fire()),
    vscode.languages.registerCodeLensProvider(
      { scheme: SCHEME },
      { onDidChangeCodeLenses: changes.event, provideCodeLenses: ({ uri }) => lensesOf(services, uri) },
    ),
  );
}
