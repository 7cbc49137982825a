// The page of a lab: its models on a text, its table, and its plots. While it trains, the loss curves so far.

import { extent, range, scaleLinear, scaleLog } from 'd3';
import { formatMeasure, hasRecall, labSummary, measuresOf, seedsOf } from '../presentation/lab-tables';
import {
  GALLERY_TOKENS,
  LAB_MEASURES,
  RECALL_MULTIPLES,
  type Curve,
  type Gallery,
  type Lab,
  type LabMeasure,
  type LiveCurve,
} from '../protocol/lab';
import { mechanismLabel } from '../protocol/mechanisms';
import { spreadOf } from '../protocol/spread';
import { SERIES } from './colours';
import type { Canvas } from './context';
import { button, element, input, muted } from './dom';
import { figure, label, type Figure, type Plot } from './figures/figure';
import { drawGallery } from './figures/gallery';
import { lineChart, type Series } from './figures/line-chart';
import { callEngine, editor } from './host';
import { mountSummary, tableCard } from './summary';

const ROW = 18;

function colourAt(index: number): string {
  return SERIES[index % SERIES.length]!;
}

/** The first steps' losses would flatten everything after them, so the scale ends at a fifth of the way. */
function drawCurves(plot: Plot, series: (Omit<Series, 'points'> & { points: Curve })[], steps: number): void {
  const losses = series.flatMap(({ points }) => points.slice(Math.floor(points.length / 5)).map(([, loss]) => loss));
  const [low = 0, high = 1] = extent(losses);
  const y = scaleLinear([low, high + 0.3 * (high - low) + 1e-3], [0, 1]).nice(4);
  const visible = series.map((own) => ({ ...own, points: own.points.filter(([, loss]) => loss <= y.domain()[1]!) }));
  lineChart(plot, {
    series: visible,
    x: scaleLinear([0, steps], [0, 1]),
    y,
    xTitle: 'Step',
    yTitle: 'Training loss',
    height: 220,
  });
}

function drawSweep(plot: Plot, { mechanisms }: Lab): void {
  const runs = mechanisms.flatMap(({ sweep }) => sweep);
  const [[least = 1, most = 1], [low = 0, high = 1]] = [
    extent(runs, ({ rate }) => rate),
    extent(runs, ({ loss }) => loss),
  ];
  lineChart(plot, {
    series: mechanisms.map(({ attention, sweep }, at) => ({
      name: mechanismLabel(attention),
      colour: colourAt(at),
      dots: true,
      points: sweep.map(({ rate, loss }) => [rate, loss]),
    })),
    x: scaleLog([least / 1.3, most * 1.3], [0, 1]),
    xTicks: [...new Set(runs.map(({ rate }) => rate))],
    y: scaleLinear([low, high + 1e-3], [0, 1]).nice(4),
    xTitle: 'Learning rate',
    yTitle: 'Tuning loss',
    height: 220,
  });
}

function drawRecall(plot: Plot, { mechanisms, settings: { length } }: Lab): void {
  const lengths = RECALL_MULTIPLES.map((multiple) => multiple * length);
  lineChart(plot, {
    series: mechanisms.map(({ attention, measures }, at) => ({
      name: mechanismLabel(attention),
      colour: colourAt(at),
      dots: true,
      points: RECALL_MULTIPLES.map((multiple) => [multiple * length, spreadOf(measures[`recall${multiple}`]!).mean]),
    })),
    x: scaleLog([length / 1.1, lengths.at(-1)! * 1.1], [0, 1]),
    xTicks: lengths,
    y: scaleLinear([0, 1], [0, 1]),
    xTitle: 'Tokens in the text',
    yTitle: 'Recall',
    height: 220,
  });
}

function drawSeeds(plot: Plot, { mechanisms }: Lab, name: LabMeasure): void {
  const [left, height] = [122, ROW * mechanisms.length];
  const [low = 0, high = 1] = extent(mechanisms.flatMap((own) => seedsOf(own, name)));
  const x = scaleLinear([low, high > low ? high : low + 1], [left + 8, plot.width - 14]).nice(3);
  const group = plot.svg.attr('height', height + 18).append('g');
  for (const tick of x.ticks(3)) {
    group
      .append('path')
      .attr('class', 'rule')
      .attr('d', `M${x(tick)},0v${height}`);
    label(group, String(tick), x(tick), height + 10);
  }
  mechanisms.forEach((own, at) => {
    const [values, y] = [seedsOf(own, name), (at + 0.5) * ROW];
    const spread = spreadOf(values);
    label(group, mechanismLabel(own.attention), left, y, 'end');
    if (values.length === 0) return;
    group
      .append('path')
      .attr('d', `M${x(spread.low)},${y}H${x(spread.high)}`)
      .attr('stroke', colourAt(at))
      .attr('stroke-width', 2)
      .attr('opacity', 0.45);
    for (const seed of range(values.length)) {
      const dot = group
        .append('circle')
        .attr('cx', x(values[seed]!))
        .attr('cy', y)
        .attr('r', 3.5)
        .attr('fill', colourAt(at));
      dot.append('title').text(formatMeasure(name, values[seed]!));
    }
  });
}

function galleryCard(canvas: Canvas, sample: Gallery, task: string): Figure {
  let text = sample.text;
  const box = input(
    {
      type: 'text',
      value: text,
      class: 'mono grow',
      maxlength: String(GALLERY_TOKENS - 1),
      'aria-label': 'Text for all models',
    },
    ({ value }) => {
      text = value;
      node.redraw();
    },
  );
  const hint = task.includes('recall')
    ? ' They know one made-up language: #, @ and ? ask for the latest digit, capital and sign, and ! repeats the character before it.'
    : '';
  const node = figure(
    canvas,
    {
      title: 'All models on one text',
      explanation: `Every head's map, labelled layer.head. A solid first column is a sink.${hint}`,
      wide: true,
      controls: [editor ? box : element('div.quote', text)],
    },
    async (plot) =>
      drawGallery(plot, text === sample.text ? sample : await callEngine('gallery', { text }, plot.signal)),
  );
  return node;
}

export function mountLab(page: HTMLElement, canvas: Canvas, lab: Lab): void {
  const summary = labSummary(lab);
  const curves = lab.mechanisms.map(({ attention, curve }, at) => ({
    name: mechanismLabel(attention),
    colour: colourAt(at),
    points: curve,
  }));
  const opener = ({ attention }: Lab['mechanisms'][number]): HTMLElement =>
    button('button', () => editor?.postMessage({ kind: 'open', attention }), mechanismLabel(attention));
  const gallery = galleryCard(canvas, lab.gallery, lab.task);
  if (editor)
    gallery.append(
      element('div.row', element('span.muted', 'Analyse the sample text with'), ...lab.mechanisms.map(opener)),
    );
  const recall = (): Figure =>
    figure(
      canvas,
      {
        title: 'Recall by length',
        explanation: `Means over seeds. No training text had more than ${lab.settings.length} tokens.`,
      },
      (plot) => drawRecall(plot, lab),
    );
  const sweep = (): Figure =>
    figure(
      canvas,
      {
        title: 'Loss against learning rate',
        explanation: 'A flat line is a forgiving mechanism. A missing point diverged.',
      },
      (plot) => drawSweep(plot, lab),
    );
  mountSummary(page, summary, [
    ...(lab.masked ? [] : [gallery]),
    ...summary.tables.map(tableCard),
    ...(hasRecall(lab) ? [recall()] : []),
    figure(
      canvas,
      {
        title: 'Loss curves',
        explanation: `One seed of each, at its learning rate.${hasRecall(lab) ? ' A shelf at the start is from texts with more questions.' : ''}`,
      },
      (plot) => drawCurves(plot, curves, lab.settings.steps),
    ),
    ...(lab.mechanisms.some((own) => own.sweep.length > 1) ? [sweep()] : []),
    element(
      'div.multiples.wide',
      ...measuresOf(lab).map((name) =>
        figure(canvas, { title: LAB_MEASURES[name].label, explanation: LAB_MEASURES[name].explanation }, (plot) =>
          drawSeeds(plot, lab, name),
        ),
      ),
    ),
  ]);
}

/** Returns the function that shows a run's latest curve. Each mechanism keeps its lowest one in sight. */
export function mountTraining(page: HTMLElement, canvas: Canvas): (runs: LiveCurve[]) => void {
  let runs: LiveCurve[] = [];
  const status = muted('Starting…');
  const last = ({ points }: LiveCurve): number => points.at(-1)?.[1] ?? Infinity;
  const node = figure(
    canvas,
    {
      title: 'Loss curves',
      explanation: 'The run in progress, and the best finished run of each mechanism.',
      wide: true,
    },
    (plot) => {
      const kinds = [...new Set(runs.map(({ attention }) => attention))];
      const best = kinds.flatMap((kind) =>
        runs
          .slice(0, -1)
          .filter(({ attention }) => attention === kind)
          .sort((a, b) => last(a) - last(b))
          .slice(0, 1),
      );
      const series = best.map(({ attention, points }) => ({
        name: mechanismLabel(attention),
        colour: colourAt(kinds.indexOf(attention)),
        points,
      }));
      const current = runs
        .slice(-1)
        .map(({ points }) => ({ name: 'In progress', colour: 'currentColor', points, dots: true }));
      drawCurves(plot, [...series, ...current], runs[0]?.steps ?? 1);
    },
  );
  page.replaceChildren(
    element('div.stack', element('h1', 'Training attention models'), status, element('main.cards', node)),
  );
  return (given) => {
    runs = given;
    if (runs.length > 0)
      status.textContent = `${runs.at(-1)!.name}. If you cancel, the same command goes on from here.`;
    node.redraw();
  };
}
