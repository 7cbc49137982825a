import { writeAtomically } from '../../platform/files';
import { describeRiskSource, describeRun } from '../../presentation/describe';
import { sectionsOf } from '../../presentation/sections';
import { InputError } from '../../protocol/errors';
import { formatNumber, formatPercent } from '../../protocol/format';
import { headsOf, triangle } from '../../protocol/maps';
import { codeBlock, escapeMarkdown, markdownTable, tableSection } from '../../protocol/markdown';
import type { Head, RunSource } from '../../protocol/messages';
import type { Report } from '../../protocol/report';
import { tokenLabel } from '../../protocol/tokens';
import type { CallOptions, EngineClient } from '../engine-client';
import { csv } from './csv';
import { standalonePage } from './html';
import { checkOutput } from './output';

export const REPORT_FORMATS = ['html', 'json', 'md', 'csv', 'safetensors'] as const;

/** Head maps take up to this much of a file, which keeps a 512-token page under 10 MB. */
const MAP_BYTES = 7e6;

export interface Exportable {
  report: Report;
  /** Absent for a report that was opened from a file. */
  source?: RunSource;
}

export interface ExportOptions extends CallOptions {
  /** Put head maps into JSON too, as HTML always has them. */
  maps?: boolean;
  /** A head whose map comes first. */
  prefer?: Head;
}

/** All heads if they fit; otherwise the clearest of each kind, taking turns. */
function headsToCarry({ tokens, sinks, attention }: Report, prefer?: Head): Head[] {
  const room = Math.floor(MAP_BYTES / ((4 / 3) * triangle(tokens.length)));
  const rankings = [
    sinks.score,
    attention.induction,
    attention.previousToken,
    attention.duplicateToken,
    attention.entropy,
  ].map((table) => [...table.flat().entries()].sort(([, a], [, b]) => b - a).map(([index]) => index));
  const inTurns = rankings[0]!.flatMap((_, rank) => rankings.map((ranking) => ranking[rank]!));
  const heads = headsOf(sinks.score);
  const preferred = heads.findIndex(({ layer, head }) => layer === prefer?.layer && head === prefer.head);
  return [...new Set([...(preferred < 0 ? [] : [preferred]), ...inTurns])]
    .slice(0, room)
    .sort((a, b) => a - b)
    .map((index) => heads[index]!);
}

/** The extension of `path` picks the format. */
export async function exportReport(
  engine: EngineClient,
  { report, source }: Exportable,
  path: string,
  options: ExportOptions = {},
): Promise<void> {
  const format = checkOutput(path, REPORT_FORMATS);
  if (format === 'safetensors') {
    if (!source)
      throw new InputError(
        'A trace needs the model, and this report was opened from a file. Analyse the text again to get one.',
      );
    await engine.call('saveTrace', { report, source, path }, options);
    return;
  }
  if (format === 'md' || format === 'csv')
    return writeAtomically(path, format === 'md' ? reportMarkdown(report) : tokensCsv(report));
  const wantsMaps = source && (format === 'html' || options.maps);
  const maps = wantsMaps
    ? await engine.call('headMaps', { source, heads: headsToCarry(report, options.prefer) }, options)
    : report.attention.maps;
  const whole = { ...report, attention: { ...report.attention, maps } };
  await writeAtomically(
    path,
    format === 'html' ? standalonePage(`Headlight: ${report.model.name}`, whole) : `${JSON.stringify(whole)}\n`,
  );
}

function tokensCsv(report: Report): string {
  const { tokens, text, sinks, activations } = report;
  const detectors = Object.keys(tokens.find(({ scores }) => scores)?.scores ?? {});
  const added = [
    {
      names: ['kl', 'agrees', 'regret'],
      rows: report.comparison?.tokens.map(({ token, kl, agrees, regret }) => [token, kl, Number(agrees), regret]),
    },
    {
      names: ['wording_loss', 'source_loss'],
      rows: report.fragility?.tokens.map(({ token, wording, source }) => [token, wording, source]),
    },
    {
      names: ['relevance', 'direct_attribution'],
      rows: report.explanation?.relevance.map((value, token) => [token, value, report.explanation!.attended[token]]),
    },
    {
      names: report.patching?.residual.map((_, layer) => `patch_layer_${layer}`) ?? [],
      rows: report.patching?.residual[0]?.map((_, token) => [
        token,
        ...report.patching!.residual.map((row) => row[token]),
      ]),
    },
  ].flatMap(({ names, rows }) =>
    rows?.length ? { names, cells: new Map(rows.map(([token, ...cells]) => [token, cells])) } : [],
  );
  return csv([
    [
      'index',
      'id',
      'text',
      'start',
      'end',
      'role',
      'logprob',
      'entropy',
      'risk',
      'sink_score',
      'largest_activation',
      // Two detectors are named after the columns that they are computed from.
      ...detectors.map((name) => (name === 'logprob' || name === 'entropy' ? `${name}_score` : name)),
      ...added.flatMap(({ names }) => names),
    ],
    ...tokens.map(({ id, start, end, role, logprob, entropy, risk, scores }, index) => [
      ...[index, id, text.slice(start, end), start, end, role, logprob, entropy, risk, sinks.tokenScore[index]],
      Math.max(...activations.magnitudes.map((layer) => layer[index]!)),
      ...detectors.map((name) => scores?.[name]),
      ...added.flatMap(({ names, cells }) => cells.get(index) ?? names.map(() => null)),
    ]),
  ]);
}

function reportMarkdown(report: Report): string {
  const { model, sinks, activations, tokens, risk } = report;
  const mean = (values: number[]): number | null =>
    values.length > 0 ? values.reduce((a, b) => a + b) / values.length : null;
  const answerRows = tokens.flatMap(({ risk, logprob, scores }, index) =>
    risk === null
      ? []
      : [
          [
            String(index),
            tokenLabel(report, index),
            risk.toFixed(2),
            scores?.charm?.toFixed(2) ?? '',
            formatPercent(Math.exp(logprob ?? 0)),
          ],
        ],
  );
  const layerRows = activations.layers.map(({ max, min, kurtosis }, layer) =>
    [
      layer,
      mean(sinks.score[layer]!),
      mean(report.attention.entropy[layer]!),
      max,
      min,
      kurtosis,
      sinks.score[layer]!.length > 0
        ? Math.max(...report.spectrum.eigenvalues[layer]!.map(([first = 0]) => first))
        : null,
    ].map((value) => (value === null ? '' : formatNumber(value))),
  );
  const answer = [
    '## Risk by token',
    escapeMarkdown(`${risk.description} ${describeRiskSource(report)}`),
    markdownTable([['Token', 'Text', 'Risk', 'CHARM', 'Probability'], ...answerRows]),
  ];
  return `${[
    `# Headlight report: ${escapeMarkdown(model.name)}`,
    escapeMarkdown(describeRun(report)),
    ...report.warnings.map((warning) => `> **Warning:** ${escapeMarkdown(warning)}`),
    '## Findings',
    report.findings.map(({ title, text }) => `- **${escapeMarkdown(title)}.** ${escapeMarkdown(text)}`).join('\n'),
    '## Text',
    codeBlock(report.text),
    ...(answerRows.length > 0 ? answer : []),
    ...sectionsOf(report).map(tableSection),
    '## Layers',
    `Sink rate: ${formatPercent(sinks.rate)} of heads above 0.3, ${formatPercent(sinks.looseRate)} above 0.2.`,
    markdownTable([
      ['Layer', 'Mean sink score', 'Mean attention entropy', 'Max', 'Min', 'Kurtosis', 'Largest eigenvalue'],
      ...layerRows,
    ]),
  ].join('\n\n')}\n`;
}
