// Every head of several small models on one text: a row for each model.

import { formatNumber, formatPercent, showToken } from '../../protocol/format';
import type { Gallery } from '../../protocol/lab';
import { triangle } from '../../protocol/maps';
import { mechanismLabel } from '../../protocol/mechanisms';
import { headName } from '../context';
import { Store } from '../store';
import { attentionScale, weightsOf } from './attention-scale';
import { addCursor } from './cursor';
import { drawLegend, label, LEGEND_HEIGHT, paint, picture, rectangle, type Plot } from './figure';

const GAP = 5;
const [LEAST_SIDE, MOST_SIDE] = [52, 120];

export function drawGallery(plot: Plot, { tokens, models }: Gallery): void {
  const count = tokens.length;
  const most = Math.max(...models.map(({ maps }) => maps.length));
  const left = plot.width > 820 ? 176 : 0;
  const across = Math.min(most, Math.floor((plot.width - left + GAP) / (LEAST_SIDE + GAP)));
  const side = Math.min(MOST_SIDE, (plot.width - left + GAP) / across - GAP);
  const root = plot.svg.append('g');
  const store = new Store({ token: 0, layer: 0, head: 0 }, []);
  let top = 0;
  for (const { attention, signed, loss, sinkRate, next, maps } of models) {
    const lines = [
      mechanismLabel(attention),
      `Next: “${showToken(next.text)}”, ${formatPercent(next.probability)}`,
      `Loss ${loss.toFixed(2)}, sinks ${formatPercent(sinkRate)}`,
    ];
    if (left > 0)
      lines.forEach((line, at) =>
        label(root, line, 0, top + 9 + 16 * at, 'start').attr('class', at === 0 ? 'strong title' : null),
      );
    else label(root, lines.join(' · '), 0, (top += 18) - 10, 'start').attr('class', 'strong');
    const { ramp, position } = attentionScale(plot, signed);
    maps.forEach((map, index) => {
      const weights = weightsOf(map, signed);
      const group = root
        .append('g')
        .attr(
          'transform',
          `translate(${left + (index % across) * (side + GAP)},${top + Math.floor(index / across) * (side + GAP)})`,
        );
      picture(
        group,
        paint(count, count, ramp, (key, query) => (key > query ? NaN : position(weights[triangle(query) + key]!))),
        0,
        0,
        side,
        side,
      );
      rectangle(group, 0, 0, side, side).attr('class', 'rule');
      label(group, `${map.layer}.${map.head}`, side - 4, 9, 'end').style('font-size', '9.5px');
      addCursor(plot, group, {
        store,
        columns: count,
        rows: count,
        size: [side, side],
        selectionOf: ([key, query]) => (key <= query ? {} : undefined),
        describe: ([key, query]) => [
          `${mechanismLabel(attention)}, ${headName(map).toLowerCase()}`,
          `${query} “${showToken(tokens[query]!)}” looks at ${key} “${showToken(tokens[key]!)}”`,
          `About ${formatNumber(Number(weights[triangle(query) + key]!.toPrecision(2)))}`,
        ],
      });
    });
    top += Math.ceil(maps.length / across) * (side + GAP) + 7;
  }
  drawLegend(root, attentionScale(plot).legend('Attention'), left, top);
  const [x, y] = plot.width - left < 480 ? [left, top + LEGEND_HEIGHT] : [left + 240, top];
  if (models.some(({ signed }) => signed)) drawLegend(root, attentionScale(plot, true).legend('Where signed'), x, y);
  plot.svg.attr('height', y + LEGEND_HEIGHT);
}
