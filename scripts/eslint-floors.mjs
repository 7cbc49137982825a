// ESLint rules for the layering in docs/architecture.md. Unlike no-restricted-imports, they resolve paths and see import().

import { existsSync, readFileSync, statSync } from 'node:fs';
import { dirname, relative, resolve, sep } from 'node:path';
import ts from 'typescript';

function resolveImport(from, specifier) {
  if (!specifier.startsWith('.')) return undefined;
  const base = resolve(dirname(from), specifier);
  return [`${base}.ts`, resolve(base, 'index.ts')].find(existsSync);
}

/** Calls `check` with each of our own files that the linted one imports or re-exports, types included. */
function onImports(context, check) {
  const visit = ({ source }) => {
    const target = typeof source?.value === 'string' && resolveImport(context.filename, source.value);
    if (target) check(source, target);
  };
  return { 'ImportDeclaration, ImportExpression, ExportNamedDeclaration, ExportAllDeclaration': visit };
}

const downward = {
  meta: { schema: false },
  create(context) {
    const [{ root, floors, never }] = context.options;
    const unitOf = (path) => relative(resolve(context.cwd, root), path).split(sep)[0];
    const floorOf = (unit) => floors.findIndex((units) => units.includes(unit));
    const own = unitOf(context.filename);
    if (floorOf(own) < 0)
      return { Program: (node) => context.report({ node, message: `Give ${own} a floor in eslint.config.mjs.` }) };
    return onImports(context, (node, target) => {
      const other = unitOf(target);
      const isBelow = floorOf(other) > floorOf(own) && !never[own]?.includes(other);
      if (other !== own && other !== '..' && !isBelow)
        context.report({ node, message: `${own} may not import ${other}. See docs/architecture.md.` });
    });
  },
};

const known = new Map();

function importsOf(path) {
  const { mtimeMs } = statSync(path);
  if (known.get(path)?.mtimeMs !== mtimeMs) {
    const { importedFiles } = ts.preProcessFile(readFileSync(path, 'utf8'));
    known.set(path, { mtimeMs, targets: importedFiles.flatMap(({ fileName }) => resolveImport(path, fileName) ?? []) });
  }
  return known.get(path).targets;
}

/** A chain of imports from `path` to `goal`, if there is one. */
function chainTo(goal, path, seen = new Set()) {
  if (path === goal) return [path];
  if (seen.has(path)) return undefined;
  seen.add(path);
  for (const target of importsOf(path)) {
    const rest = chainTo(goal, target, seen);
    if (rest) return [path, ...rest];
  }
  return undefined;
}

const noCycle = {
  create: (context) =>
    onImports(context, (node, target) => {
      const chain = chainTo(context.filename, target)?.map((path) => relative(context.cwd, path));
      if (chain) context.report({ node, message: `Import cycle: ${chain.join(' -> ')}` });
    }),
};

export default { rules: { downward, 'no-cycle': noCycle } };
