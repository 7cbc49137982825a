import type { ZodType } from 'zod';
import { readJsonFile } from '../platform/text-file';
import { labSchema, type Lab } from '../protocol/lab';
import { reportSchema, type Report } from '../protocol/report';
import { damaged, parseStored, requireVersion } from '../protocol/stored';

const FORMAT = 'headlight.report';

function readStored<T>(path: string, format: string, schema: ZodType<T>): T {
  const json = readJsonFile(path) as { format?: unknown; version?: unknown } | null;
  requireVersion(path, format, json?.format === format ? (json.version ?? null) : undefined, 1);
  return parseStored(path, format, schema, json);
}

export function readLabFile(path: string): Lab {
  return readStored(path, 'headlight.lab', labSchema);
}

export function readReportFile(path: string): Report {
  const report = readStored(path, FORMAT, reportSchema);
  if (!isConsistent(report))
    throw damaged(path, FORMAT, 'its tables do not match its numbers of layers, heads and tokens');
  return report;
}

/** What the schema cannot say, and views rely on. */
function isConsistent(report: Report): boolean {
  const { model, tokens, sinks, attention, activations, spectrum, risk, comparison, fragility, evidence } = report;
  const { entropy, sparsity, previousToken, duplicateToken, induction } = attention;
  const perHead = [
    sinks.score,
    entropy,
    sparsity,
    previousToken,
    duplicateToken,
    induction,
    ...Object.values(spectrum),
    ...[attention.rowMass, attention.emptyRows].filter((table) => table !== undefined),
  ];
  const mentioned = [
    ...spectrum.tokens.flat(2),
    ...[...(comparison?.tokens ?? []), ...(fragility?.tokens ?? [])].map(({ token }) => token),
    ...activations.massive.map(({ token }) => token),
    ...risk.graph.edges.flatMap(({ token, source }) => [token, source]),
    ...tokens.flatMap(({ attended }) => attended?.tokens.map(({ index }) => index) ?? []),
  ];
  return (
    [activations.layers, activations.magnitudes, ...perHead].every((table) => table.length === model.layers) &&
    Math.max(...sinks.score.map(({ length }) => length)) === model.heads &&
    perHead.every((table) => table.every((row, layer) => row.length === sinks.score[layer]!.length)) &&
    [sinks.tokenScore, sinks.tokenRate, ...activations.magnitudes].every((row) => row.length === tokens.length) &&
    (evidence?.sentences ?? []).every((own) =>
      own.evidence.every(({ passage }) => passage < evidence!.passages.length),
    ) &&
    [comparison?.agreement, comparison?.meanRegret].every((own) => (own === null) === (comparison?.meanKl === null)) &&
    mentioned.every((index) => index < tokens.length)
  );
}
