// What a run adds to the editors that show its text: tints, hovers, Problems, and the selected token.

import * as vscode from 'vscode';
import { clusterAt, clusterOf, type Cluster } from '../protocol/tokens';
import { problemSpans, VERDICT_LABELS } from '../protocol/verdicts';
import { SCHEME, uriOfTab } from './columns';
import { Decorations, visibleRanges, type Annotation } from './decorations';
import { HOVER_COMMANDS, hoveredToken, hoverText } from './hover-text';
import type { Run } from './runs';
import { settings } from './settings';

export type { Annotation };

export class Annotations implements vscode.Disposable {
  private readonly byUri = new Map<string, Annotation>();
  private readonly problems = vscode.languages.createDiagnosticCollection('headlight');
  private readonly decorations = new Decorations();
  private readonly selected = vscode.window.createTextEditorDecorationType({
    outline: '1px solid',
    outlineColor: new vscode.ThemeColor('focusBorder'),
    borderRadius: '3px',
  });
  private relevance: { runId: string; values: number[] } | undefined;
  private readonly picks = new vscode.EventEmitter<{ run: Run; token: number; pinned: boolean }>();
  /** The user hovered or clicked a token in an editor. */
  readonly onDidPick = this.picks.event;
  private readonly changes = new vscode.EventEmitter<void>();
  /** A document has another run, or shows other parts of it. */
  readonly onDidChange = this.changes.event;
  private readonly listeners = [
    vscode.languages.registerHoverProvider('*', { provideHover: ({ uri }, position) => this.hover(uri, position) }),
    vscode.window.onDidChangeVisibleTextEditors(() => this.decorate()),
    vscode.window.onDidChangeTextEditorSelection((event) => this.follow(event)),
    vscode.window.tabGroups.onDidChangeTabs(({ opened, closed }) => {
      for (const uri of [...opened, ...closed].flatMap((tab) => uriOfTab(tab) ?? [])) this.listProblems(uri);
    }),
    vscode.workspace.onDidChangeTextDocument(({ document: { uri }, contentChanges }) => {
      const annotation = contentChanges.length > 0 && this.of(uri);
      if (annotation) return annotation.blocks ? this.set(uri, annotation) : this.clear(uri);
    }),
    vscode.workspace.onDidCloseTextDocument(({ uri }) => this.clear(uri)),
  ];

  of(uri: vscode.Uri): Annotation | undefined {
    return this.byUri.get(uri.toString());
  }

  /** Where a document shows a part of its run's text: nowhere, if that part is folded. */
  rangesOf(uri: vscode.Uri, start: number, end: number): vscode.Range[] {
    const annotation = this.of(uri);
    return annotation ? visibleRanges(annotation, start, end) : [];
  }

  /** The token at an editor's cursor, or the one that ends there. */
  atCursor(editor = vscode.window.activeTextEditor): { run: Run; token: number } | undefined {
    if (!editor) return undefined;
    const [{ uri }, { start }] = [editor.document, editor.selection];
    const found =
      this.locate(uri, start) ?? (start.character > 0 ? this.locate(uri, start.translate(0, -1)) : undefined);
    return found && { run: found.run, token: found.cluster.first };
  }

  set(uri: vscode.Uri, annotation: Annotation): void {
    this.byUri.set(uri.toString(), annotation);
    this.listProblems(uri);
    this.decorate();
    if (annotation.run) this.changes.fire();
  }

  clear(uri: vscode.Uri): void {
    if (!this.byUri.delete(uri.toString())) return;
    this.problems.delete(uri);
    this.decorate();
    for (const editor of vscode.window.visibleTextEditors)
      if (!this.of(editor.document.uri)) editor.setDecorations(this.selected, []);
    this.changes.fire();
  }

  /** Outlines a token wherever its run is shown, and scrolls to it. With `moveCursor`, the cursor goes there too. */
  select(runId: string, token: number | undefined, moveCursor = false): void {
    for (const editor of vscode.window.visibleTextEditors) {
      const annotation = this.of(editor.document.uri);
      if (annotation?.run?.id !== runId) continue;
      const { tokens } = annotation.transcript;
      const cluster = tokens[token ?? -1] && clusterOf(tokens, token!);
      const ranges = cluster ? visibleRanges(annotation, cluster.start, cluster.end) : [];
      editor.setDecorations(this.selected, ranges);
      if (!ranges[0]) continue;
      editor.revealRange(ranges[0], vscode.TextEditorRevealType.InCenterIfOutsideViewport);
      if (moveCursor) editor.selection = new vscode.Selection(ranges[0].start, ranges[0].start);
    }
  }

  /** While an explanation is in sight, its run is tinted by relevance in place of risk. */
  showRelevance(runId: string | undefined, values: number[] | undefined): void {
    this.relevance = runId !== undefined && values ? { runId, values } : undefined;
    this.decorate();
  }

  dispose(): void {
    for (const part of [this.problems, this.decorations, this.selected, this.picks, this.changes, ...this.listeners])
      part.dispose();
  }

  /** VS Code keeps a document open for minutes after its tab has closed, and a run's problems should go at once. */
  private listProblems(uri: vscode.Uri): void {
    const annotation = this.of(uri);
    const tabs = vscode.window.tabGroups.all.flatMap((group) => group.tabs);
    const isOpen = uri.scheme !== SCHEME || tabs.some((tab) => uriOfTab(tab)?.toString() === uri.toString());
    if (!annotation?.run || !isOpen) return this.problems.delete(uri);
    // In the user's own document, VS Code puts the message above our hover. The manifest turns that off for runs.
    const diagnostics = problemSpans(annotation.run.report, settings.riskThreshold()).flatMap(
      ({ start, end, text, verdict }) =>
        visibleRanges(annotation, start, end).map((range) => {
          const message = `“${text}”: ${(verdict ? VERDICT_LABELS[verdict] : 'Possible hallucination').toLowerCase()}`;
          const diagnostic = new vscode.Diagnostic(range, message, vscode.DiagnosticSeverity.Warning);
          return Object.assign(diagnostic, { source: 'Headlight' });
        }),
    );
    this.problems.set(uri, diagnostics);
  }

  private decorate(): void {
    for (const editor of vscode.window.visibleTextEditors) {
      const annotation = this.of(editor.document.uri);
      const relevance = annotation?.run?.id === this.relevance?.runId ? this.relevance?.values : undefined;
      this.decorations.apply(editor, annotation && { ...annotation, relevance });
    }
  }

  private locate(uri: vscode.Uri, position: vscode.Position): { run: Run; cluster: Cluster } | undefined {
    const annotation = this.of(uri);
    const offset = annotation?.map.offsetOf(position);
    const cluster = offset === undefined ? undefined : clusterAt(annotation!.transcript.tokens, offset);
    return annotation?.run && cluster && { run: annotation.run, cluster };
  }

  private follow({ textEditor, selections: [selection], kind }: vscode.TextEditorSelectionChangeEvent): void {
    const found = kind !== undefined && selection?.isEmpty ? this.atCursor(textEditor) : undefined;
    if (found) this.picks.fire({ ...found, pinned: true });
  }

  private hover(uri: vscode.Uri, position: vscode.Position): vscode.Hover | undefined {
    const found = this.locate(uri, position);
    if (!found) return undefined;
    const { run, cluster } = found;
    const token = hoveredToken(run.report, cluster);
    this.picks.fire({ run, token, pinned: false });
    const text = new vscode.MarkdownString(hoverText(run, token));
    text.isTrusted = { enabledCommands: HOVER_COMMANDS };
    // With the space before the word, since a hover must cover the place that it was asked for.
    const [from, to] = this.of(uri)!.map.placesOf(cluster.start, cluster.end)[0]!;
    return new vscode.Hover(text, new vscode.Range(from.line, from.character, to.line, to.character));
  }
}
