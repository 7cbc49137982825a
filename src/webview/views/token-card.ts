// Everything about the pinned token, and its logit lens.

import { range } from 'd3';
import { tokenNotes } from '../../presentation/sections';
import { describeToken } from '../../presentation/token';
import { formatNumber, formatPercent, showToken } from '../../protocol/format';
import type { LensLayer } from '../../protocol/messages';
import type { Attended, Report } from '../../protocol/report';
import { quoted, tokenLabel, turnStart } from '../../protocol/tokens';
import { inkOn } from '../colours';
import { shortLabel, tokenName, type Context, type Tint } from '../context';
import { bars, button, checkbox, element, muted, type Bar } from '../dom';
import { addCursor, addMarks } from '../figures/cursor';
import { card, drawLegend, figure, label, LEGEND_HEIGHT, rectangle, type Plot } from '../figures/figure';
import { callEngine, editor } from '../host';

/** Colours the answer by risk; a run without an answer, by surprise. */
export function tintByRisk(context: Context): void {
  const { report, palette } = context;
  const { risk, tokens } = report;
  const byRisk: Omit<Tint, 'ramp'> = {
    caption: `Hallucination risk${risk.trained ? '' : ' (training-free)'} of the answer`,
    position: (token) => tokens[token]!.risk,
    ends: risk.trained ? ['0%', '100%'] : ['0', '1'],
  };
  const bySurprise: Omit<Tint, 'ramp'> = {
    caption: 'Surprise: minus the log-probability of each token',
    position: (token) => -(tokens[token]!.logprob ?? 0) / 12,
    ends: ['0', '12 nats'],
  };
  const tint =
    risk.answer === null ? { ...bySurprise, ramp: palette.tint('amount') } : { ...byRisk, ramp: palette.tint('risk') };
  context.tint(tint);
}

function attendedBars({ report, store }: Context, { firstToken, tokens }: Attended): HTMLElement {
  const heaviest = Math.max(...tokens.map(({ weight }) => weight));
  const items = tokens.map(({ index, weight }): Bar => {
    const link = button(
      'mono',
      () => store.pin({ token: index }),
      tokenLabel(report, index),
      element('span.muted', ` ${index}`),
    );
    link.addEventListener('pointerenter', () => store.hover({ token: index }));
    link.addEventListener('pointerleave', () => store.hover({}));
    return { label: link, share: weight / heaviest, text: formatPercent(weight) };
  });
  return bars(`Attended to, besides ${formatPercent(firstToken)} on token 0`, items);
}

function likeliestBars({ report, backing }: Context, token: number): HTMLElement {
  const { id, alternatives } = report.tokens[token]!;
  const isOpen = editor && backing === 'model' && token >= (turnStart(report) ?? Infinity);
  const items = alternatives.map((other): Bar => {
    const [text, chosen] = [showToken(other.text), other.id === id];
    const goOn = (): void => editor?.postMessage({ kind: 'continue', token, id: other.id });
    const name = isOpen && !chosen ? button('mono.rival', goOn, text) : element('span.mono', text);
    return { label: name, share: other.probability, text: formatPercent(other.probability), chosen };
  });
  return bars(`The likeliest tokens here${isOpen ? '; click one to go on from it' : ''}`, items);
}

/** In a mixture of experts, where this token was routed in each layer. */
function expertsOf({ experts }: Report, token: number): HTMLElement | undefined {
  const layers = experts?.flatMap((own, layer) =>
    own[token] ? element('span.routing', element('span.muted', `Layer ${layer}: `), own[token].join(', ')) : [],
  );
  return layers && element('div', muted('The experts that this token was routed to'), ...layers);
}

export function tokenCard(context: Context): HTMLElement {
  const { report, store, backing } = context;
  const holder = element('div.wide');
  store.follow(
    context.signal,
    () => store.pinned.token,
    (signal) => {
      const index = store.pinned.token;
      const { logprob, entropy, attended } = report.tokens[index]!;
      const { verdict, figures, reason } = describeToken(report, index);
      const facts = [
        ...figures,
        `probability ${formatPercent(Math.exp(logprob ?? 0))}`,
        `entropy ${formatNumber(entropy ?? 0)} nats`,
      ];
      const explanation =
        index === 0
          ? 'Nothing comes before the first token, so nothing predicted it.'
          : `Predicted by row ${index - 1} ${quoted(report, index - 1)}: ${facts.join(', ')}.`;
      const columns = element('div.columns', likeliestBars(context, index));
      const why = context.has('why') && button('button', () => context.show('why', { token: index }), 'Why?');
      holder.replaceChildren(
        card(
          { title: tokenName(report, index), explanation },
          index > 0 && element('div.row.spread', element('p', element('strong', `${verdict}. `), reason), why),
          index > 0 && columns,
          ...tokenNotes(report, index).map(([heading, text]) => element('p', element('strong', `${heading}: `), text)),
          expertsOf(report, index),
        ),
      );
      if (attended) columns.append(attendedBars(context, attended));
      else if (index > 0 && backing !== 'none') {
        callEngine('attended', { token: index }, signal).then(
          (found) => columns.append(attendedBars(context, found)),
          (error: Error) => columns.append(muted(error.message)),
        );
      }
    },
  );
  return holder;
}

function drawLens(plot: Plot, { store, report }: Context, layers: LensLayer[], token: number): void {
  const columns = Math.max(2, Math.min(10, Math.floor(plot.width / 84), layers.length));
  const [across, down, rows] = [plot.width / columns, 38, Math.ceil(layers.length / columns)];
  const group = plot.svg.append('g');
  const corner = (layer: number): [number, number] => [(layer % columns) * across, Math.floor(layer / columns) * down];
  for (const layer of range(layers.length)) {
    const [[x, y], { probability, top }] = [corner(layer), layers[layer]!];
    const colour = plot.palette.amount(Math.sqrt(probability));
    rectangle(group, x + 1, y + 1, across - 2, down - 2)
      .attr('rx', 4)
      .attr('fill', colour);
    label(group, String(layer), x + 6, y + 10, 'start')
      .style('fill', inkOn(colour))
      .style('font-size', '9px')
      .attr('opacity', 0.7);
    label(group, shortLabel(showToken(top[0]!.text), Math.floor(across / 7.6)), x + across / 2, y + 24)
      .style('fill', inkOn(colour))
      .style('font-weight', top[0]!.id === report.tokens[token]!.id ? 700 : 400);
  }
  const ticks: [number, string][] = [
    [0, '0'],
    [0.5, '25%'],
    [1, '100%'],
  ];
  drawLegend(
    group,
    { title: `Probability of ${shortLabel(quoted(report, token), 16)}`, ramp: plot.palette.amount, ticks },
    1,
    rows * down + 2,
  );
  plot.svg.attr('height', rows * down + 2 + LEGEND_HEIGHT);
  addMarks(plot, group, store, (marks, { layer }, classes) => {
    if (layer !== undefined)
      rectangle(marks, corner(layer)[0] + 1, corner(layer)[1] + 1, across - 2, down - 2)
        .attr('rx', 4)
        .attr('class', classes);
  });
  addCursor(plot, group, {
    store,
    columns,
    rows,
    size: [plot.width, rows * down],
    selectionOf: ([column, row]) =>
      row * columns + column < layers.length ? { layer: row * columns + column } : undefined,
    describe: ([column, row]) => {
      const { probability, top } = layers[row * columns + column]!;
      const guesses = top.map((guess) => `${formatPercent(guess.probability)}  ${showToken(guess.text)}`);
      return [
        `After layer ${row * columns + column}: ${quoted(report, token)} has ${formatPercent(probability)}`,
        ...guesses,
      ];
    },
  });
}

const ABOUT_TUNED_LENS = 'A trained map first translates each layer, so that early ones can be read.';
const NO_TUNED_LENS = 'This model has none yet. “headlight lens train” makes one.';
/** It outlasts a change of tab or run. */
let isLensTuned = false;

export function lensCard(context: Context, isAskedFor = context.report.backend !== 'llama'): HTMLElement {
  const { report, store } = context;
  const heading = {
    title: 'Logit lens',
    explanation: 'What the model would have predicted here had it stopped after each layer, first to last.',
    wide: true,
  };
  if (!isAskedFor) {
    // It would take a large model out of llama.cpp and run the text again, far more slowly.
    const show = button('button', () => offer.replaceWith(lensCard(context, true)), 'Show the logit lens');
    const offer = card(
      heading,
      muted("It loads the model in Headlight's own decoder, if that can run it."),
      element('div', show),
    );
    return offer;
  }
  const tuning = checkbox('Tuned lens', isLensTuned, (checked) => ((isLensTuned = checked), node.redraw()));
  const note = element('span.muted');
  const node = figure(context, { ...heading, controls: [tuning, note] }, async (plot) => {
    const token = Math.max(1, store.pinned.token);
    const tuned = isLensTuned ? await callEngine('tunedLens', { token }, plot.signal) : undefined;
    const layers = tuned?.layers ?? (await callEngine('lens', { token }, plot.signal));
    note.textContent = [...(tuned?.warnings ?? []), tuned?.layers === null ? NO_TUNED_LENS : ABOUT_TUNED_LENS].join(
      ' ',
    );
    plot.retitle(`${tuned?.layers ? 'Tuned' : 'Logit'} lens: row ${token - 1} predicting ${quoted(report, token)}`);
    drawLens(plot, context, layers, token);
  });
  store.follow(
    context.signal,
    () => store.pinned.token,
    () => node.redraw(),
  );
  return node;
}
