// What an answer rests on: the passages behind each sentence, and the tokens that are fragile.

import { describeEvidence, describeFragility, FRAGILITY_MARKS } from '../../presentation/sections';
import type { Evidence } from '../../protocol/comparison';
import { formatPercent, plural, showControls } from '../../protocol/format';
import type { TextRange } from '../../protocol/sentences';
import { clusterAt, clusterOf } from '../../protocol/tokens';
import type { Fragility } from '../../protocol/uncertainty';
import type { Context, View } from '../context';
import { button, checkbox, element, hideTooltip, meter, muted, showTooltip } from '../dom';
import { sectionCard } from './sections';
import { tintByRisk } from './token-card';

/** It outlasts a change of tab or run. */
let rerank = false;

function evidenceContent(context: Context, found: Evidence): Node[] {
  const { report, store, palette, signal } = context;
  const spelled = ({ start, end }: TextRange): string => showControls(report.text.slice(start, end));
  const holds = ({ start, end }: TextRange, token: number): boolean =>
    report.tokens[token]!.end > start && report.tokens[token]!.start < end;
  const buttons = found.sentences.map((sentence) =>
    button(
      'sentence',
      () => store.pin({ token: clusterAt(report.tokens, sentence.start)?.first ?? 0 }),
      spelled(sentence),
    ),
  );
  const passages = element('div.stack');
  let chosen = 0;
  const choose = (): number => {
    const place = found.sentences.findIndex((sentence) => holds(sentence, store.pinned.token));
    return (chosen = place < 0 ? chosen : place);
  };
  store.follow(signal, choose, () => {
    const evidence = found.sentences[chosen]?.evidence ?? [];
    buttons.forEach((node, at) => node.setAttribute('aria-pressed', String(at === chosen)));
    passages.replaceChildren(
      muted('It leans on'),
      ...evidence.map(({ passage, share }) =>
        element(
          'div.meaning',
          element(
            'div.row.spread',
            element('span', spelled(found.passages[passage]!)),
            element('strong.nowrap', formatPercent(share)),
          ),
          meter(share),
        ),
      ),
    );
    context.tint({
      caption: 'The passages that the selected sentence leans on',
      position: (token) => evidence.find(({ passage }) => holds(found.passages[passage]!, token))?.share ?? null,
      ramp: palette.tint('amount'),
      ends: ['0%', '100%'],
    });
  });
  return [
    element('div.columns', element('div.stack', muted('Sentence of the answer'), ...buttons), passages),
    muted(describeEvidence(found)),
  ];
}

function fragilityContent({ report, store }: Context, fragility: Fragility): Node[] {
  const answer = element('div.quote');
  for (const { token, wording, source, marks } of fragility.tokens) {
    const { start, end, last } = clusterOf(report.tokens, token);
    if (token !== last) continue;
    const [, space = '', body = ''] = /^(\s*)(.*)$/s.exec(report.text.slice(start, end)) ?? [];
    const span = element(['span', 'fragile', ...marks].join('.'), body);
    const lines = [
      body,
      `Loses ${wording.toFixed(2)} nats when the words are blanked`,
      source !== null && `Loses ${source.toFixed(2)} nats without the context`,
    ];
    span.addEventListener('pointermove', ({ clientX, clientY }) => showTooltip(lines, clientX, clientY));
    span.addEventListener('pointerleave', hideTooltip);
    span.addEventListener('click', () => store.pin({ token }));
    answer.append(space, span);
  }
  const key = Object.entries(FRAGILITY_MARKS).map(([mark, text]) => {
    const count = fragility.tokens.filter(({ marks }) => (marks as string[]).includes(mark)).length;
    return (
      (mark === 'wording' || fragility.hasContext) &&
      element('span', element(`span.fragile.${mark}`, text), `: ${plural(count, 'token')}`)
    );
  });
  return [answer, element('div.row', ...key), muted(describeFragility(report, fragility))];
}

export const groundingView: View = (context, grid) => {
  const { evidence, fragility } = context.report;
  if (!evidence) tintByRisk(context);
  grid.append(
    sectionCard(
      context,
      {
        title: 'Evidence',
        explanation: 'Select a sentence of the answer to see the passages of the context that it leans on.',
        wide: true,
      },
      {
        text: evidence ? 'Find again' : 'Find evidence',
        request: () => ({ section: 'evidence', rerank }),
        controls: [checkbox('Rerank with a cross-encoder', rerank, (checked) => (rerank = checked))],
      },
      evidence && evidenceContent(context, evidence),
    ),
  );
  // Its marks predict no better than log-probability, so only its command adds it.
  if (!fragility) return;
  grid.append(
    sectionCard(
      context,
      {
        title: 'Fragile tokens',
        explanation:
          "The answer, read again with the question's least relevant words blanked, and again without the context.",
        wide: true,
      },
      { text: 'Find again', request: () => ({ section: 'fragility' }) },
      fragilityContent(context, fragility),
    ),
  );
};
