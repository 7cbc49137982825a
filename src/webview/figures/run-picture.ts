// A run at a glance: the prompt above, the answer below with each word's risk, and who looked at whom between them.

import { group as groupBy, linkVertical, max, range, sum } from 'd3';
import { formatRisk } from '../../presentation/describe';
import { formatPercent, showControls } from '../../protocol/format';
import { isWorded, looksOf, type Word } from '../../protocol/looks';
import { riskOf } from '../../protocol/tokens';
import { VERDICT_LABELS } from '../../protocol/verdicts';
import { shortLabel, type Context } from '../context';
import { addCursor, addMarks } from './cursor';
import { label, rectangle, type Group, type Plot } from './figure';

const LEFT = 50;
const [PROMPT_Y, ANSWER_Y, BAR_HEIGHT] = [26, 116, 44];
const HEIGHT = ANSWER_Y + BAR_HEIGHT + 36;
const CHARACTER = 6.9;
const LINKS_PER_WORD = 2;
const MOST_LINKS = 120;
const UNKNOWN = 'rgb(110, 140, 190)';

interface Slot {
  x: number;
  width: number;
}

const middle = ({ x, width }: Slot): number => x + width / 2;

/** Side by side across the width, each as wide as its spelling. */
function slotsOf(words: Word[], width: number): Slot[] {
  const sizes = words.map(({ text }) => Math.min(14, text.length) + 1);
  const unit = Math.min(3 * CHARACTER, width / sum(sizes));
  let x = (width - unit * sum(sizes)) / 2;
  return sizes.map((size) => ({ x: (x += size * unit) - size * unit, width: size * unit }));
}

/** As many words as fit on the lines at `ys`, the most important first. */
function drawLabels(group: Group, words: Word[], slots: Slot[], weights: number[], ys: number[], width: number): void {
  const taken = ys.map((): [number, number][] => []);
  const isRoomy = slots.every((slot, at) => slot.width >= CHARACTER * Math.min(14, words[at]!.text.length));
  const top = max(weights) ?? 0;
  for (const at of range(words.length).sort((a, b) => weights[b]! - weights[a]!)) {
    if (!isRoomy && (!isWorded(words[at]!.text) || weights[at]! < top / 5)) continue;
    const text = shortLabel(showControls(words[at]!.text), 14);
    const half = (CHARACTER * text.length) / 2 + 3;
    const x = Math.max(half - 3, Math.min(width - half + 3, middle(slots[at]!)));
    const line = isRoomy ? 0 : taken.findIndex((own) => own.every(([from, to]) => x + half < from || x - half > to));
    if (line < 0) continue;
    taken[line]!.push([x - half, x + half]);
    label(group, text, x, ys[line]!).attr('class', weights[at]! >= top / 2 ? 'strong' : null);
  }
}

export function runPicture(plot: Plot, { report, store, show }: Context): void {
  const { prompt, answer, links, shares } = looksOf(report);
  const { palette } = plot;
  const width = plot.width - LEFT;
  const [above, below] = [slotsOf(prompt, width), slotsOf(answer, width)];
  const verdictOf = (at: number): Context['report']['tokens'][number]['verdict'] =>
    report.tokens[answer[at]!.last]!.verdict;
  const risks = answer.map((word, at) => (verdictOf(at) === 'no-claim' ? 0 : (riskOf(report.tokens, word) ?? 0)));
  const colourOf = (at: number): string => (verdictOf(at) === 'unknown' ? UNKNOWN : palette.risk(risks[at]!));
  const group = plot.svg.attr('height', HEIGHT).append('g').attr('transform', `translate(${LEFT},0)`);
  label(group, 'Prompt', -LEFT, PROMPT_Y + 2, 'start');
  label(group, 'Answer', -LEFT, ANSWER_Y + 4, 'start');
  label(group, 'Risk ↓', -LEFT, ANSWER_Y + BAR_HEIGHT - 6, 'start');
  rectangle(group, 0, ANSWER_Y, width, BAR_HEIGHT + 2)
    .attr('fill', palette.amount(0))
    .attr('rx', 2);

  const drawn = [
    ...groupBy(
      links.toSorted((a, b) => b.heads - a.heads),
      ({ from }) => from,
    ).values(),
  ]
    .flatMap((own) => own.slice(0, LINKS_PER_WORD))
    .sort((a, b) => b.heads * (0.2 + risks[b.from]!) - a.heads * (0.2 + risks[a.from]!))
    .slice(0, MOST_LINKS)
    .reverse();
  const most = max(drawn, ({ heads }) => heads) ?? 1;
  const curves = group
    .append('g')
    .selectAll('path')
    .data(drawn)
    .join('path')
    .attr('d', ({ from, to }) =>
      linkVertical()({ source: [middle(below[from]!), ANSWER_Y], target: [middle(above[to]!), PROMPT_Y + 4] }),
    )
    .attr('fill', 'none')
    .attr('stroke', ({ from }) => colourOf(from))
    .attr('stroke-width', ({ heads }) => 0.6 + (3 * heads) / most);
  const bar = ({ x, width: own }: Slot, y: number, height: number, colour: string): unknown =>
    rectangle(group, x + Math.min(1, own / 8), y, own - Math.min(2, own / 4), height)
      .attr('rx', 1.5)
      .attr('fill', colour);
  const mostShared = max(shares) || 1;
  above.forEach((slot, at) => bar(slot, PROMPT_Y, 4, palette.amount(0.2 + (0.6 * shares[at]!) / mostShared)));
  below.forEach((slot, at) => bar(slot, ANSWER_Y, 2 + BAR_HEIGHT * risks[at]!, colourOf(at)));
  drawLabels(group, prompt, above, shares, [PROMPT_Y - 8, PROMPT_Y - 20], width);
  drawLabels(group, answer, below, risks, [ANSWER_Y + BAR_HEIGHT + 12, ANSWER_Y + BAR_HEIGHT + 26], width);

  const placeIn = (words: Word[], token = -1): number =>
    words.findIndex(({ first, last }) => first <= token && token <= last);
  store.watch(plot.signal, () => {
    const [from, to] = [placeIn(answer, store.hovered.token), placeIn(prompt, store.hovered.token)];
    const isLit = (link: (typeof drawn)[number]): boolean => link.from === from || link.to === to;
    const isAnyLit = drawn.some(isLit);
    curves.attr('stroke-opacity', (link) => (isLit(link) ? 1 : isAnyLit ? 0.12 : 0.3 + 0.55 * risks[link.from]!));
  });
  addMarks(plot, group, store, (marks, { token }, classes) => {
    const slot = below[placeIn(answer, token)];
    if (slot)
      rectangle(marks, slot.x, ANSWER_Y - 1, slot.width, BAR_HEIGHT + 4)
        .attr('rx', 2)
        .attr('class', `${classes} thin`);
  });
  const sides = [prompt, answer];
  addCursor(plot, group, {
    store,
    columns: Math.max(prompt.length, answer.length),
    rows: 2,
    size: [width, HEIGHT],
    cellAt(x, y) {
      const row = Number(y > (PROMPT_Y + ANSWER_Y) / 2);
      return [
        Math.max(
          0,
          [above, below][row]!.findLastIndex((slot) => slot.x <= x),
        ),
        row,
      ];
    },
    selectionOf: ([at, row]) => sides[row]![at] && { token: sides[row]![at].first },
    describe: ([at, row]) =>
      row === 0
        ? [prompt[at]!.text, `${formatPercent(shares[at]!)} of the answer's looks at the prompt`]
        : [
            answer[at]!.text,
            verdictOf(at) && VERDICT_LABELS[verdictOf(at)!],
            risks[at]! > 0 && `Risk ${formatRisk(risks[at]!, report.risk.trained)}`,
          ],
    start: () => [Math.max(0, placeIn(answer, store.pinned.token)), 1],
    onPin: () => show('token', {}),
  });
}
