// How a run looks in an editor: tints by risk or by relevance, and the headings of a chat.

import * as vscode from 'vscode';
import { formatRisk } from '../presentation/describe';
import type { Report, Token } from '../protocol/report';
import { riskOf, words, type Span, type Transcript } from '../protocol/tokens';
import { answerVerdict, LEAST_TINTED, problemSpans } from '../protocol/verdicts';
import type { Block } from './chat-layout';
import type { TextMap } from './line-map';
import type { Run } from './runs';
import { settings } from './settings';

/** A document's scored text. While the answer is still being written there is no run yet. */
export interface Annotation {
  transcript: Transcript<Span & Pick<Token, 'risk' | 'verdict'>>;
  map: TextMap;
  run?: Run;
  /** Absent if the document is the user's own. Only the answer appears in that, and an edit makes the scores stale. */
  blocks?: Block[];
  /** From −1 to 1 for each token before the one that is explained. */
  relevance?: number[];
}

const TINTS = 6;

/** Without the space that a token carries before its word. */
export function visibleRanges({ map, transcript }: Annotation, start: number, end: number): vscode.Range[] {
  return map
    .placesOf(start + Math.max(0, transcript.text.slice(start, end).search(/\S/)), end)
    .map(([from, to]) => new vscode.Range(from.line, from.character, to.line, to.character));
}

function summaryOf(report: Report): string {
  const { answer, trained, verdict } = report.risk;
  return [
    answerVerdict(report)?.label,
    answer !== null && verdict !== 'unknown' && verdict !== 'no-claim' && `risk ${formatRisk(answer, trained)}`,
    report.run.response === 'none' && 'read the prompt, and wrote nothing',
  ]
    .filter(Boolean)
    .join(' · ');
}

export class Decorations implements vscode.Disposable {
  private readonly types: vscode.TextEditorDecorationType[] = [];
  private readonly tints = Array.from({ length: TINTS }, (_, level) =>
    this.create({ backgroundColor: `rgba(240, 105, 30, ${(0.62 * (level + 1)) / TINTS})`, borderRadius: '3px' }),
  );
  /** Not knowing is no accusation, so it has a colour of its own. */
  private readonly unknown = this.create({ backgroundColor: 'rgba(110, 140, 190, 0.3)', borderRadius: '3px' });
  /** For the explained token, and for its rival. */
  private readonly relevant = ['230, 159, 0', '58, 159, 224'].map((colour) =>
    Array.from({ length: TINTS }, (_, level) =>
      this.create({ backgroundColor: `rgba(${colour}, ${(0.6 * (level + 1)) / TINTS})`, borderRadius: '3px' }),
    ),
  );
  /** For those who cannot tell the tints apart. */
  private readonly doubted = this.create({ textDecoration: 'underline dotted' });
  private readonly template = this.create({ opacity: '0.6' });
  private readonly chosen = this.create({ fontWeight: 'bold', color: new vscode.ThemeColor('textLink.foreground') });
  private readonly heading = this.create({
    fontWeight: 'bold',
    color: new vscode.ThemeColor('textLink.foreground'),
    after: { margin: '0 0 0 2ch', color: new vscode.ThemeColor('descriptionForeground') },
  });
  private readonly asked = this.create({ isWholeLine: true, backgroundColor: 'rgba(128, 128, 128, 0.09)' });
  private readonly cut = this.create({
    after: {
      contentText: ' … (token limit)',
      color: new vscode.ThemeColor('descriptionForeground'),
    },
  });

  apply(editor: vscode.TextEditor, annotation: Annotation | undefined): void {
    const ranges = new Map(this.types.map((type) => [type, [] as vscode.DecorationOptions[]]));
    for (const [type, options] of annotation ? [...this.ofWords(annotation), ...this.ofBlocks(annotation, editor)] : [])
      ranges.get(type)!.push(options);
    for (const [type, own] of ranges) editor.setDecorations(type, own);
  }

  dispose(): void {
    for (const type of this.types) type.dispose();
  }

  private create(options: vscode.DecorationRenderOptions): vscode.TextEditorDecorationType {
    const rangeBehavior = vscode.DecorationRangeBehavior.ClosedClosed;
    this.types.push(vscode.window.createTextEditorDecorationType({ ...options, rangeBehavior }));
    return this.types.at(-1)!;
  }

  private *ofWords(annotation: Annotation): Generator<[vscode.TextEditorDecorationType, vscode.DecorationOptions]> {
    const [{ tokens }, { relevance }] = [annotation.transcript, annotation];
    for (const [token, value] of relevance?.entries() ?? []) {
      const type = this.relevant[Number(value < 0)]![Math.min(TINTS, Math.round(Math.abs(value) * TINTS)) - 1];
      const { start, end } = tokens[token]!;
      if (type) for (const range of visibleRanges(annotation, start, end)) yield [type, { range }];
    }
    for (const word of words(annotation.transcript)) {
      const [risk, { verdict, role }] = [riskOf(tokens, word) ?? 0, tokens[word.last]!];
      const tint = verdict === 'unknown' ? this.unknown : this.tints[Math.min(TINTS - 1, Math.floor(risk * TINTS))]!;
      const isTinted = !relevance && risk >= LEAST_TINTED && verdict !== 'no-claim';
      const type = role === 'template' ? this.template : isTinted && tint;
      if (!type || annotation.transcript.text.slice(word.start, word.end).trim() === '') continue;
      for (const range of visibleRanges(annotation, word.start, word.end)) yield [type, { range }];
    }
    // In the user's own document, Problems underline these.
    if (annotation.run && annotation.blocks)
      for (const { start, end } of problemSpans(annotation.run.report, settings.riskThreshold()))
        for (const range of visibleRanges(annotation, start, end)) yield [this.doubted, { range }];
    for (const { start, end } of annotation.run?.report.run.chosen?.flatMap((token) => tokens[token] ?? []) ?? [])
      for (const range of visibleRanges(annotation, start, end)) yield [this.chosen, { range }];
  }

  private *ofBlocks(
    { blocks = [], run }: Annotation,
    { document }: vscode.TextEditor,
  ): Generator<[vscode.TextEditorDecorationType, vscode.DecorationOptions]> {
    for (const { kind, line, lastLine } of blocks) {
      // The editor may still hold the text before.
      if (lastLine >= document.lineCount) return;
      const contentText = kind === 'answer' && run ? summaryOf(run.report) : '';
      yield [this.heading, { range: document.lineAt(line).range, renderOptions: { after: { contentText } } }];
      if (kind === 'user') yield [this.asked, { range: new vscode.Range(line, 0, lastLine, 0) }];
      if (kind === 'answer' && run?.report.run.stop === 'length')
        yield [this.cut, { range: document.lineAt(lastLine).range }];
    }
  }
}
