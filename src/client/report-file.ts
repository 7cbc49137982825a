import { readJsonFile } from '../platform/text-file';
import { reportSchema, type Report } from '../protocol/report';
import { damaged, parseStored, requireVersion } from '../protocol/stored';

const FORMAT = 'headlight.report';

export function readReportFile(path: string): Report {
  const json = readJsonFile(path) as { format?: unknown; version?: unknown } | null;
  requireVersion(path, FORMAT, json?.format === FORMAT ? (json.version ?? null) : undefined, 1);
  const report = parseStored(path, FORMAT, reportSchema, json);
  if (!isConsistent(report))
    throw damaged(path, FORMAT, 'its tables do not match its numbers of layers, heads and tokens');
  return report;
}

/** What the schema cannot say, and views rely on. */
function isConsistent({ model, tokens, sinks, attention, activations, spectrum, risk }: Report): boolean {
  const { entropy, sparsity, previousToken, duplicateToken, induction } = attention;
  const perHead = [
    sinks.score,
    entropy,
    sparsity,
    previousToken,
    duplicateToken,
    induction,
    ...Object.values(spectrum),
  ];
  const mentioned = [
    ...spectrum.tokens.flat(2),
    ...activations.massive.map(({ token }) => token),
    ...risk.graph.edges.flatMap(({ token, source }) => [token, source]),
    ...tokens.flatMap(({ attended }) => attended?.tokens.map(({ index }) => index) ?? []),
  ];
  return (
    [activations.layers, activations.magnitudes, ...perHead].every((table) => table.length === model.layers) &&
    perHead.every((table) => table.every((row) => row.length === model.heads)) &&
    [sinks.tokenScore, sinks.tokenRate, ...activations.magnitudes].every((row) => row.length === tokens.length) &&
    mentioned.every((index) => index < tokens.length)
  );
}
