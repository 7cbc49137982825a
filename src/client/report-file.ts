import type { ZodType } from 'zod';
import { readJsonFile } from '../platform/text-file';
import { EXPLANATION_FORMAT } from '../protocol/causal';
import { labSchema, type Lab } from '../protocol/lab';
import { reportSchema, type Report } from '../protocol/report';
import { damaged, parseStored, requireVersion } from '../protocol/stored';

const FORMAT = 'headlight.report';

type Stored = { format?: unknown; version?: unknown; report?: Stored } | null;

function readStored<T>(path: string, format: string, schema: ZodType<T>, json = readJsonFile(path) as Stored): T {
  requireVersion(path, format, json?.format === format ? (json.version ?? null) : undefined, 1);
  return parseStored(path, format, schema, json);
}

export function readLabFile(path: string): Lab {
  return readStored(path, 'headlight.lab', labSchema);
}

/** An explanation's file has its report inside it. */
export function readReportFile(path: string): Report {
  const json = readJsonFile(path) as Stored;
  const isExplanation = json?.format === EXPLANATION_FORMAT;
  if (isExplanation) requireVersion(path, EXPLANATION_FORMAT, json.version ?? null, 1);
  const report = readStored(path, FORMAT, reportSchema, isExplanation ? (json.report ?? null) : json);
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
    mentioned.every((index) => index < tokens.length) &&
    hasConsistentCauses(report)
  );
}

function hasConsistentCauses({ model, tokens, explanation, patching, pairs, ablation }: Report): boolean {
  const fits = (table: readonly unknown[][], columns: number): boolean =>
    table.length === model.layers && table.every(({ length }) => length === columns);
  const fitsIfAny = (table: readonly unknown[][], columns: number): boolean =>
    table.length === 0 || fits(table, columns);
  return (
    [explanation, patching, ablation].every((section) => !section || section.token <= tokens.length) &&
    (!explanation ||
      ([explanation.heads, explanation.reads].every((table) => fits(table, model.heads)) &&
        [explanation.mlps, explanation.lens].every(({ length }) => length === model.layers) &&
        [explanation.relevance, explanation.attended].every(({ length }) => length === explanation.token) &&
        explanation.reads.flat(2).every(({ token }) => token < explanation.token))) &&
    (!patching ||
      (fitsIfAny(patching.heads, model.heads) &&
        fitsIfAny(patching.residual, patching.token) &&
        fits(patching.direct.heads, model.heads) &&
        [patching.againstIds, patching.againstTokens].every(({ length }) => length === patching.token))) &&
    (!pairs || [pairs.heads, pairs.direct].every((table) => fits(table, model.heads)))
  );
}
