// This run against the one before it: the prompt, the answer, its risk and its attention. And the answer's branches.

import { max } from 'd3';
import { diffArrays } from 'diff';
import { formatRisk } from '../../presentation/describe';
import { formatNumber, formatPercent, plural, showControls } from '../../protocol/format';
import { isWorded, looksOf } from '../../protocol/looks';
import type { Report } from '../../protocol/report';
import { textOfRole, turnsOf } from '../../protocol/tokens';
import { answerVerdict, problemSpans } from '../../protocol/verdicts';
import type { Context, View } from '../context';
import { button, dropdown, element, muted, table, withAttributes } from '../dom';
import { card, figure } from '../figures/figure';
import { headGrid } from '../figures/head-grid';
import { editor } from '../host';
import { tintByRisk } from './token-card';

const LISTED_WORDS = 8;
/** Beyond this many edits, two texts are shown as wholly different. */
const MOST_EDITS = 2000;
/** Longer unchanged stretches of a prompt keep this many pieces at each end. */
const KEPT_PIECES = 16;
const LEADING_PIECES = 2;

const MEASURES = {
  entropy: ['Entropy', ({ attention }) => attention.entropy],
  sink: ['Sink score', ({ sinks }) => sinks.score],
  induction: ['Induction', ({ attention }) => attention.induction],
} satisfies Record<string, [name: string, values: (report: Report) => number[][]]>;

/** It outlasts a change of tab or run. */
let chosen: keyof typeof MEASURES = 'entropy';

interface Part {
  value: string[];
  added: boolean;
  removed: boolean;
}

function diff(before: string[], after: string[]): Part[] {
  const whole = [
    { value: before, added: false, removed: true },
    { value: after, added: true, removed: false },
  ];
  return diffArrays(before, after, { maxEditLength: MOST_EDITS }) ?? whole;
}

/** Words with the space before them, and each other character on its own. */
function piecesOf(text: string): string[] {
  return text.match(/\s*(?:[\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}]|[\p{L}\p{M}\p{N}]+|\S)|\s+/gu) ?? [];
}

type Piece = [text: string, tag?: 'del' | 'ins'];

function changesOf(before: string, after: string, isShortened = false): Piece[] {
  const pieces: Piece[] = [];
  const pending = { del: '', ins: '' };
  const flush = (): void => {
    for (const tag of ['del', 'ins'] as const) if (pending[tag]) pieces.push([pending[tag], tag]);
    pending.del = pending.ins = '';
  };
  diff(piecesOf(before), piecesOf(after)).forEach(({ value, added, removed }, at, parts) => {
    // A word or two that both happen to have would only break up the changes around them.
    const isChance = !added && !removed && value.length < 3 && at > 0 && at < parts.length - 1;
    if (removed || isChance) pending.del += value.join('');
    if (added || isChance) pending.ins += value.join('');
    if (added || removed || isChance) return;
    flush();
    const isCut = isShortened && value.length > 3 * KEPT_PIECES;
    pieces.push([(isCut ? [...value.slice(0, KEPT_PIECES), ' …', ...value.slice(-KEPT_PIECES)] : value).join('')]);
  });
  flush();
  return pieces;
}

function quote(pieces: Piece[]): HTMLElement {
  return element('div.quote.diff', ...pieces.map(([text, tag]) => (tag ? element(tag, text) : text)));
}

/** Two answers soon have little in common, so each is shown whole. */
function beforeAndNow(pieces: Piece[]): HTMLElement {
  const without = (other: Piece[1]): HTMLElement => quote(pieces.filter(([, tag]) => tag !== other));
  return element('div.sides', muted('Before'), without('ins'), muted('Now'), without('del'));
}

/** From a few words before the first change. */
function fromFirstChange(pieces: Piece[]): Piece[] {
  const [[text, tag] = [''], ...rest] = pieces;
  const shared = piecesOf(text);
  return tag || shared.length <= LEADING_PIECES ? pieces : [[`…${shared.slice(-LEADING_PIECES).join('')}`], ...rest];
}

const answerOf = (report: Report): string => textOfRole(report, 'response');
const promptOf = (report: Report): string =>
  turnsOf(report)
    .map(({ start, end }) => report.text.slice(start, end))
    .join('\n\n');
const riskText = ({ risk }: Report): string => (risk.answer === null ? 'none' : formatRisk(risk.answer, risk.trained));

function settingsOf({ model, run }: Report): string[] {
  const { temperature = 0, topP, seed } = run.sampling ?? {};
  return [
    model.name,
    run.template ? 'chat template' : 'raw prompt',
    temperature === 0 ? 'greedy' : `temperature ${temperature}, top-p ${topP}, seed ${seed}`,
  ];
}

/** For the first screen. */
export function changesSummary(context: Context): HTMLElement | undefined {
  const { report, earlier } = context;
  if (!earlier) return undefined;
  const isSame = answerOf(earlier) === answerOf(report);
  const since = report.run.chosen ? 'With your word' : 'Since the last run';
  const title = `${since}: ${isSame ? 'the same answer' : 'another answer'}, risk ${riskText(earlier)} → ${riskText(report)}`;
  const link = button('link.nowrap', () => context.show('changes', {}), 'More →');
  return element(
    'section.card.stack.wide.since',
    element('div.row.spread', element('h2', title), link),
    !isSame && beforeAndNow(fromFirstChange(changesOf(answerOf(earlier), answerOf(report)))),
  );
}

function textCard(report: Report, earlier: Report): HTMLElement {
  const [before, after] = [settingsOf(earlier), settingsOf(report)];
  const settings = after.flatMap((own, at) => (own === before[at] ? [] : `${before[at]} → ${own}`));
  const [prompts, answers] = [
    changesOf(promptOf(earlier), promptOf(report), true),
    changesOf(answerOf(earlier), answerOf(report)),
  ];
  const isChanged = (pieces: Piece[]): boolean => pieces.some(([, tag]) => tag);
  return card(
    { title: 'What changed in the text', explanation: 'What has gone is red, and what is new is green.', wide: true },
    settings.length > 0 && element('p', settings.join(' · ')),
    isChanged(prompts) ? element('div.sides', muted('Prompt'), quote(prompts)) : muted('The prompt is the same.'),
    isChanged(answers) ? beforeAndNow(answers) : muted('The answer is the same.'),
  );
}

function riskCard(report: Report, earlier: Report): HTMLElement {
  const row = (name: string, of: (own: Report) => string | undefined): string[][] =>
    (of(earlier) ?? of(report)) === undefined ? [] : [[name, of(earlier) ?? '', of(report) ?? '']];
  const node = table([
    ['', 'Before', 'Now'],
    ...row('Verdict', (own) => answerVerdict(own)?.label),
    ...row('Risk', riskText),
    ...row('CHARM', ({ risk: { scores } }) => (scores.charm === undefined ? undefined : formatPercent(scores.charm))),
    ...row(
      'Distrust',
      (own) => [...new Set(problemSpans(own).map(({ text }) => showControls(text)))].join(', ') || 'no word',
    ),
  ]);
  node.classList.add('wrapped');
  const isAlike = earlier.risk.answerName === report.risk.answerName && earlier.model.name === report.model.name;
  const explanation = isAlike
    ? 'Both were scored by the same detector.'
    : 'The model or the detector differs, so compare with care.';
  return card({ title: 'What changed in the risk', explanation }, node);
}

function looksCard(report: Report, earlier: Report): HTMLElement | undefined {
  const [before, after] = [looksOf(earlier), looksOf(report)];
  let [old, own] = [0, 0];
  const rows = diff(...([before, after].map(({ prompt }) => prompt.map(({ text }) => text)) as [string[], string[]]))
    .flatMap(({ value, added, removed }) =>
      value.map((text) => ({
        text,
        from: added ? undefined : before.shares[old++],
        to: removed ? undefined : after.shares[own++],
      })),
    )
    .map((row) => ({ ...row, shift: (row.to ?? 0) - (row.from ?? 0) }))
    .filter(({ text, shift }) => isWorded(text) && Math.abs(shift) >= 0.001)
    .sort((a, b) => Math.abs(b.shift) - Math.abs(a.shift))
    .slice(0, LISTED_WORDS);
  if (before.links.length + after.links.length === 0) return undefined;
  const reach = max(rows, ({ shift }) => Math.abs(shift)) ?? 1;
  const cells = rows.flatMap(({ text, from, to, shift }) => {
    const bar = element(`div.bar.chosen${shift > 0 ? '.more' : ''}`);
    Object.assign(bar.style, {
      width: `${(50 * Math.abs(shift)) / reach}%`,
      marginLeft: `${50 + (50 * Math.min(0, shift)) / reach}%`,
    });
    const figures = `${from === undefined ? 'new' : formatPercent(from)} → ${to === undefined ? 'gone' : formatPercent(to)}`;
    return [element('span.mono', showControls(text)), bar, element('span', figures)];
  });
  return card(
    {
      title: 'Where the answer looks',
      explanation: "Each word's share of the heads that looked at the prompt. Orange is more than before.",
    },
    rows.length > 0 ? element('div.bars', ...cells) : muted('It looks at the same words as before.'),
  );
}

function headsCard(context: Context, earlier: Report): HTMLElement | undefined {
  const { report, palette } = context;
  if (
    earlier.model.name !== report.model.name ||
    earlier.sinks.score.flat().length !== report.sinks.score.flat().length
  )
    return undefined;
  const names = Object.fromEntries(Object.entries(MEASURES).map(([key, [name]]) => [key, name])) as Record<
    typeof chosen,
    string
  >;
  const pick = dropdown('Show', names, chosen, (measure) => {
    chosen = measure;
    node.redraw();
  });
  const lengths =
    earlier.tokens.length === report.tokens.length
      ? ''
      : ` Length moves these too: ${earlier.tokens.length} tokens before, ${report.tokens.length} now.`;
  const explanation = `Now less before. Click a head to open its map.${lengths}`;
  const node = figure(
    context,
    { title: 'What changed in each head', explanation, wide: true, controls: [pick] },
    (plot) => {
      const [name, valuesOf] = MEASURES[chosen];
      const values = valuesOf(report).map((layer, at) =>
        layer.map((value, head) => value - valuesOf(earlier)[at]![head]!),
      );
      const reach = max(values.flat(), Math.abs) || 1;
      const ticks: [number, string][] = [-1, 0, 1].map((side) => [(1 + side) / 2, formatNumber(side * reach)]);
      headGrid(plot, context, {
        name: `${name} changed by`,
        values,
        position: (value) => 0.5 + value / reach / 2,
        legend: { title: `${name} rose →`, ramp: palette.signed, ticks },
        onPin: () => context.show('attention', {}),
      });
    },
  );
  return node;
}

function branchesCard({ branches, report }: Context): HTMLElement | undefined {
  const rows = branches?.map(({ runId, answer, risk, isShown }, at) =>
    withAttributes(
      button(
        'branch',
        () => editor?.postMessage({ kind: 'branch', runId }),
        element('strong', String(at + 1)),
        element('span', answer),
        element('span.muted', risk === null ? '' : formatRisk(risk, report.risk.trained)),
      ),
      { 'aria-current': String(isShown) },
    ),
  );
  const explanation = "The model's own answer first, then those that go on from a word of yours, each with its risk.";
  return (
    rows && card({ title: plural(rows.length - 1, 'other answer'), explanation, wide: true }, element('div', ...rows))
  );
}

export const changesView: View = (context, grid) => {
  const { report, earlier, backing } = context;
  tintByRisk(context);
  const edit = element(
    'div',
    button('button', () => editor?.postMessage({ kind: 'edit' }), 'Edit prompt'),
  );
  const explanation =
    'Edit the prompt and run it again, or try another word in the answer. This view then shows what changed.';
  const cards = earlier
    ? [textCard(report, earlier), riskCard(report, earlier), looksCard(report, earlier), headsCard(context, earlier)]
    : [card({ title: 'Change something', explanation, wide: true }, backing === 'model' && edit)];
  grid.append(...[...cards, branchesCard(context)].filter((node) => node !== undefined));
};
