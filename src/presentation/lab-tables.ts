import { formatCount, plural } from '../protocol/format';
import { LAB_MEASURES, type Lab, type LabMeasure } from '../protocol/lab';
import type { Summary, Table } from '../protocol/markdown';
import { mechanismLabel } from '../protocol/mechanisms';
import { compareSeeds, COMPARISON_MARKS, comparisonLegend, formatMeanAndRange } from '../protocol/spread';

export function measuresOf({ mechanisms }: Lab): LabMeasure[] {
  return (Object.keys(LAB_MEASURES) as LabMeasure[]).filter((name) => mechanisms[0]?.measures[name]);
}

export function formatMeasure(name: LabMeasure, value: number): string {
  return value
    .toFixed(name === 'kurtosis' ? 1 : name === 'loss' || name.startsWith('damage') ? 3 : 2)
    .replace(/^-(?=[0.]+$)/, '');
}

function labTable(lab: Lab): Table {
  const { mechanisms } = lab;
  const cells = (name: LabMeasure): string[] =>
    mechanisms.map(({ measures }, index) => {
      const values = measures[name]!;
      const mark = index > 0 ? ` ${COMPARISON_MARKS[compareSeeds(values, mechanisms[0]!.measures[name]!)]}` : '';
      return formatMeanAndRange(values, (value) => formatMeasure(name, value)) + mark;
    });
  return [
    ['Measure', ...mechanisms.map(({ attention }) => mechanismLabel(attention))],
    ['Parameters', ...mechanisms.map(({ parameters }) => formatCount(parameters))],
    ['Learning rate', ...mechanisms.map(({ rate }) => String(rate))],
    ...measuresOf(lab).map((name) => [LAB_MEASURES[name].label, ...cells(name)]),
  ];
}

export function labSummary(lab: Lab): Summary {
  const { layers, width, steps, batch, length, seeds } = lab.settings;
  const baseline = mechanismLabel(lab.mechanisms[0]!.attention);
  return {
    title: `Attention mechanisms trained on: ${lab.task}`,
    notes: [
      `${plural(layers, 'layer')} of width ${width}; ${plural(steps, 'step')} of ${plural(batch, 'text')} of ${length} tokens; ${plural(seeds, 'seed')}.`,
    ],
    tables: [{ title: 'Results', note: comparisonLegend(baseline), table: labTable(lab) }],
    warnings: lab.warnings,
  };
}
