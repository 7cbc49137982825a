// What a run adds to the editors that show its text: tints, hovers, Problems, and the selected token.

import * as vscode from 'vscode';
import { formatPercent } from '../protocol/format';
import type { Attended, Token } from '../protocol/report';
import { clusterAt, clusterOf, riskOf, words, type Cluster, type Span, type Transcript } from '../protocol/tokens';
import { problemSpans, VERDICT_LABELS } from '../protocol/verdicts';
import type { EngineHost } from './engine-host';
import { hoveredToken, hoverText } from './hover-text';
import type { LineMap } from './line-map';
import type { Run } from './runs';
import { settings } from './settings';

/** A document's scored text. While the answer is still being written there is no run yet. */
export interface Annotation {
  transcript: Transcript<Span & Pick<Token, 'risk' | 'verdict'>>;
  map: LineMap;
  run?: Run;
  /** The document is the user's own, and only the answer appears in it. An edit makes the scores stale. */
  inPlace?: boolean;
}

const HOVER_MILLISECONDS = 1500;
const TINTS = 6;
/** Risks under this get no tint. */
const LEAST_TINTED = 0.3;

export class Annotations implements vscode.Disposable {
  private readonly byUri = new Map<string, Annotation>();
  private readonly problems = vscode.languages.createDiagnosticCollection('headlight');
  private readonly tints = Array.from({ length: TINTS }, (_, level) =>
    vscode.window.createTextEditorDecorationType({
      backgroundColor: `rgba(240, 105, 30, ${(0.62 * (level + 1)) / TINTS})`,
      borderRadius: '3px',
    }),
  );
  /** Not knowing is no accusation, so it has a colour of its own. */
  private readonly unknown = vscode.window.createTextEditorDecorationType({
    backgroundColor: 'rgba(110, 140, 190, 0.3)',
    borderRadius: '3px',
  });
  private readonly template = vscode.window.createTextEditorDecorationType({ opacity: '0.55' });
  private readonly selected = vscode.window.createTextEditorDecorationType({
    outline: '2px solid',
    outlineColor: new vscode.ThemeColor('focusBorder'),
    borderRadius: '3px',
  });
  private readonly picks = new vscode.EventEmitter<{ run: Run; token: number; pinned: boolean }>();
  /** The user hovered or clicked a token in an editor. */
  readonly onDidPick = this.picks.event;
  private readonly listeners = [
    vscode.languages.registerHoverProvider('*', {
      provideHover: (document, position, token) => this.hover(document, position, token),
    }),
    vscode.window.onDidChangeVisibleTextEditors(() => this.decorate()),
    vscode.window.onDidChangeTextEditorSelection((event) => this.follow(event)),
    vscode.workspace.onDidChangeTextDocument(({ document, contentChanges }) => {
      if (contentChanges.length > 0 && this.of(document.uri)?.inPlace) this.clear(document.uri);
      else if (this.of(document.uri)) this.decorate();
    }),
    vscode.workspace.onDidCloseTextDocument(({ uri }) => this.clear(uri)),
  ];

  constructor(private readonly engine: EngineHost) {}

  of(uri: vscode.Uri): Annotation | undefined {
    return this.byUri.get(uri.toString());
  }

  set(uri: vscode.Uri, annotation: Annotation): void {
    this.byUri.set(uri.toString(), annotation);
    const spans = annotation.run ? problemSpans(annotation.run.report, settings.riskThreshold()) : [];
    const diagnostics = spans.map(({ start, end, text, risk, verdict, reason = '' }) => {
      const label = verdict ? VERDICT_LABELS[verdict] : 'Possible hallucination';
      const message = `${label}: “${text}” (${formatPercent(risk)} risk). ${reason}`.trim();
      return Object.assign(
        new vscode.Diagnostic(rangeOf(annotation, start, end), message, vscode.DiagnosticSeverity.Warning),
        { source: 'Headlight' },
      );
    });
    this.problems.set(uri, diagnostics);
    this.decorate();
  }

  clear(uri: vscode.Uri): void {
    if (!this.byUri.delete(uri.toString())) return;
    this.problems.delete(uri);
    this.decorate();
    for (const editor of vscode.window.visibleTextEditors)
      if (!this.of(editor.document.uri)) editor.setDecorations(this.selected, []);
  }

  /** Outlines a token wherever its run is shown, and scrolls to it. */
  select(runId: string, token: number | undefined): void {
    for (const editor of vscode.window.visibleTextEditors) {
      const annotation = this.of(editor.document.uri);
      if (annotation?.run?.id !== runId) continue;
      const span = annotation.transcript.tokens[token ?? -1];
      const cluster =
        span && (!annotation.inPlace || span.role === 'response')
          ? clusterOf(annotation.transcript.tokens, token!)
          : undefined;
      const ranges = cluster ? [visibleRange(annotation, cluster)] : [];
      editor.setDecorations(this.selected, ranges);
      if (ranges[0]) editor.revealRange(ranges[0], vscode.TextEditorRevealType.InCenterIfOutsideViewport);
    }
  }

  dispose(): void {
    for (const part of [
      this.problems,
      this.unknown,
      this.template,
      this.selected,
      this.picks,
      ...this.tints,
      ...this.listeners,
    ])
      part.dispose();
  }

  private decorate(): void {
    for (const editor of vscode.window.visibleTextEditors) {
      const annotation = this.of(editor.document.uri);
      const levels = this.tints.map((): vscode.Range[] => []);
      const [template, unknown]: [vscode.Range[], vscode.Range[]] = [[], []];
      for (const word of annotation ? words(annotation.transcript) : []) {
        const { tokens } = annotation!.transcript;
        const risk = riskOf(tokens, word) ?? 0;
        const ranges =
          tokens[word.last]!.verdict === 'unknown' ? unknown : levels[Math.min(TINTS - 1, Math.floor(risk * TINTS))]!;
        if (risk >= LEAST_TINTED && tokens[word.last]!.verdict !== 'no-claim')
          ranges.push(visibleRange(annotation!, word));
        if (tokens[word.first]!.role === 'template' && !annotation!.inPlace)
          template.push(rangeOf(annotation!, word.start, word.end));
      }
      this.tints.forEach((tint, level) => editor.setDecorations(tint, levels[level]!));
      editor.setDecorations(this.unknown, unknown);
      editor.setDecorations(this.template, template);
    }
  }

  private locate(
    uri: vscode.Uri,
    position: vscode.Position,
  ): { annotation: Annotation; run: Run; cluster: Cluster } | undefined {
    const annotation = this.of(uri);
    const offset = annotation?.map.offsetOf(position);
    const cluster = offset === undefined ? undefined : clusterAt(annotation!.transcript.tokens, offset);
    return annotation?.run && cluster && { annotation, run: annotation.run, cluster };
  }

  private follow({ textEditor, selections: [selection], kind }: vscode.TextEditorSelectionChangeEvent): void {
    const found =
      kind !== undefined && selection?.isEmpty ? this.locate(textEditor.document.uri, selection.active) : undefined;
    if (found) this.picks.fire({ run: found.run, token: found.cluster.first, pinned: true });
  }

  private async hover(
    { uri }: vscode.TextDocument,
    position: vscode.Position,
    cancellation: vscode.CancellationToken,
  ): Promise<vscode.Hover | undefined> {
    const found = this.locate(uri, position);
    if (!found) return undefined;
    const { annotation, run, cluster } = found;
    const token = hoveredToken(run.report, cluster);
    this.picks.fire({ run, token, pinned: false });
    const attended = run.report.tokens[token]!.attended ?? (await this.askAttended(run, token, cancellation));
    return new vscode.Hover(
      new vscode.MarkdownString(hoverText(run.report, cluster, attended)),
      rangeOf(annotation, cluster.start, cluster.end),
    );
  }

  /** A long report leaves this out for prompt tokens. If the engine is busy, the hover goes without. */
  private async askAttended(
    { source }: Run,
    token: number,
    cancellation: vscode.CancellationToken,
  ): Promise<Attended | null> {
    if (!source || token === 0) return null;
    const waiting = new Promise<null>((resolve) => {
      cancellation.onCancellationRequested(() => resolve(null));
      setTimeout(resolve, HOVER_MILLISECONDS, null);
    });
    return Promise.race([this.engine.client.call('attended', { source, token }).catch(() => null), waiting]);
  }
}

function rangeOf({ map }: Annotation, start: number, end: number): vscode.Range {
  const [from, to] = [map.placeOf(start), map.placeOf(end)];
  return new vscode.Range(from.line, from.character, to.line, to.character);
}

/** Without the space that a token carries before its word. */
function visibleRange(annotation: Annotation, { start, end }: Cluster): vscode.Range {
  return rangeOf(annotation, start + Math.max(0, annotation.transcript.text.slice(start, end).search(/\S/)), end);
}
