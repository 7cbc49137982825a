import { formatCount, plural } from '../protocol/format';
import { comparableSeeds, LAB_MEASURES, LEARNED_RECALL, type Lab, type LabMeasure } from '../protocol/lab';
import type { Summary, Table } from '../protocol/markdown';
import { mechanismLabel } from '../protocol/mechanisms';
import { comparisonLegend, formatMeanAndRange, markOf } from '../protocol/spread';

export function measuresOf({ mechanisms }: Lab): LabMeasure[] {
  return (Object.keys(LAB_MEASURES) as LabMeasure[]).filter((name) => mechanisms[0]?.measures[name]);
}

export function formatMeasure(name: LabMeasure, value: number): string {
  return value
    .toFixed(name === 'kurtosis' ? 1 : name === 'loss' || name.startsWith('damage') ? 3 : 2)
    .replace(/^-(?=[0.]+$)/, '');
}

/** One value for each seed that counts. */
export function seedsOf({ measures }: Lab['mechanisms'][number], name: LabMeasure): number[] {
  return comparableSeeds(name, measures[name] ?? [], measures.recall1);
}

function labTable(lab: Lab): Table {
  const { mechanisms } = lab;
  const cells = (name: LabMeasure): string[] =>
    mechanisms.map((own, index) => {
      const [values, baseline] = [seedsOf(own, name), seedsOf(mechanisms[0]!, name)];
      const mark = index > 0 && baseline.length > 0 ? markOf(values, baseline, own.differences?.[name]) : '';
      return values.length > 0 ? formatMeanAndRange(values, (value) => formatMeasure(name, value)) + mark : '–';
    });
  const learned = ({ measures: { recall1 = [] } }: Lab['mechanisms'][number]): string =>
    `${recall1.filter((recall) => recall >= LEARNED_RECALL).length} of ${recall1.length}`;
  return [
    ['Measure', ...mechanisms.map(({ attention }) => mechanismLabel(attention))],
    ['Parameters', ...mechanisms.map(({ parameters }) => formatCount(parameters))],
    ['Learning rate', ...mechanisms.map(({ rate }) => String(rate))],
    ...(hasRecall(lab) ? [['Seeds that learned recall', ...mechanisms.map(learned)]] : []),
    ...measuresOf(lab).map((name) => [LAB_MEASURES[name].label, ...cells(name)]),
  ];
}

export function hasRecall(lab: Lab): boolean {
  return measuresOf(lab).includes('recall1');
}

export function labSummary(lab: Lab): Summary {
  const { layers, width, steps, batch, length, seeds } = lab.settings;
  const baseline = mechanismLabel(lab.mechanisms[0]!.attention);
  const isEven = lab.mechanisms.every(({ measures }) => measures.loss?.length === seeds);
  const legend = comparisonLegend(
    baseline,
    lab.mechanisms.some(({ differences }) => differences),
  );
  const sinks = hasRecall(lab)
    ? ` Sinks and kurtosis count only the seeds with a recall of ${LEARNED_RECALL} or more.`
    : '';
  return {
    title: `Attention mechanisms trained on: ${lab.task}${lab.masked ? ', masked' : ''}`,
    notes: [
      `${plural(layers, 'layer')} of width ${width}; ${plural(steps, 'step')} of ${plural(batch, 'text')} of ${length} tokens; ${isEven ? '' : 'up to '}${plural(seeds, 'seed')}.`,
    ],
    tables: [{ title: 'Results', note: legend + sinks, table: labTable(lab) }],
    warnings: lab.warnings,
  };
}
