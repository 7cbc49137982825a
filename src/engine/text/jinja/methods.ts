// What `value.name` and `value[key]` give in a template: items, and the methods of Python's strings, lists and dicts.

import {
  asNumber,
  callable,
  equal,
  isTrue,
  itemsOf,
  Namespace,
  repr,
  SPACE,
  str,
  strip,
  tuple,
  type Callable,
  type Dict,
  type Value,
} from './values';

const WORD = new RegExp(`[^${SPACE}]+`, 'g');
const capitalise = (text: string): string => text.slice(0, 1).toUpperCase() + text.slice(1).toLowerCase();
const reversed = (text: string): string => [...text].reverse().join('');
const alternatives = (given: Value): string[] => (Array.isArray(given) ? given : [given]).map(str);
const codePoints = (text: string, at: number): number => (at < 0 ? at : [...text.slice(0, at)].length);

function split(text: string, separator: Value = null, most: Value = -1): string[] {
  const limit = asNumber(most) < 0 ? Infinity : asNumber(most);
  if (separator === null) {
    const words = [...text.matchAll(WORD)];
    const rest = words[limit] ? [text.slice(words[limit].index)] : [];
    return [...words.slice(0, limit).map(([word]) => word), ...rest];
  }
  const parts = text.split(str(separator));
  return parts.length > limit ? [...parts.slice(0, limit), parts.slice(limit).join(str(separator))] : parts;
}

function splitFromEnd(text: string, separator: Value = null, most?: Value): string[] {
  return split(reversed(text), separator === null ? null : reversed(str(separator)), most)
    .map(reversed)
    .reverse();
}

function indexIn(found: number): number {
  if (found < 0) throw new Error('index() finds nothing');
  return found;
}

const STRING_METHODS = new Map<Value, (text: string) => Callable>(
  Object.entries({
    strip: (text) => callable('chars', (chars) => strip(text, chars)),
    lstrip: (text) => callable('chars', (chars) => strip(text, chars, 'start')),
    rstrip: (text) => callable('chars', (chars) => strip(text, chars, 'end')),
    upper: (text) => () => text.toUpperCase(),
    lower: (text) => () => text.toLowerCase(),
    capitalize: (text) => () => capitalise(text),
    title: (text) => () => text.replace(/\p{L}+/gu, capitalise),
    startswith: (text) => callable('prefix', (given) => alternatives(given).some((one) => text.startsWith(one))),
    endswith: (text) => callable('suffix', (given) => alternatives(given).some((one) => text.endsWith(one))),
    removeprefix: (text) =>
      callable('prefix', (given) => (text.startsWith(str(given)) ? text.slice(str(given).length) : text)),
    removesuffix: (text) =>
      callable('suffix', (given) =>
        text.endsWith(str(given)) ? text.slice(0, text.length - str(given).length) : text,
      ),
    split: (text) => callable('sep maxsplit', (separator, most) => split(text, separator, most)),
    rsplit: (text) => callable('sep maxsplit', (separator, most) => splitFromEnd(text, separator, most)),
    splitlines: (text) =>
      callable('keepends', (keep) =>
        (text.match(/[^\r\n]*(?:\r\n?|\n)|[^\r\n]+/g) ?? []).map((line) =>
          isTrue(keep) ? line : strip(line, '\r\n', 'end'),
        ),
      ),
    partition: (text) =>
      callable('sep', (separator) => {
        const [before, after] = split(text, separator, 1);
        return tuple(after === undefined ? [before, '', ''] : [before, separator, after]);
      }),
    rpartition: (text) =>
      callable('sep', (separator) => {
        const [before, after] = splitFromEnd(text, separator, 1);
        return tuple(after === undefined ? ['', '', before] : [before, separator, after]);
      }),
    replace: (text) => callable('old new count', (old, next, count) => split(text, old, count ?? -1).join(str(next))),
    join: (text) => callable('iterable', (items) => itemsOf(items).map(str).join(text)),
    count: (text) => callable('sub', (part) => text.split(str(part)).length - 1),
    find: (text) =>
      callable('sub start', (part, start = 0) => {
        const from = [...text].slice(0, asNumber(start)).join('').length;
        return codePoints(text, text.indexOf(str(part), from));
      }),
    rfind: (text) => callable('sub', (part) => codePoints(text, text.lastIndexOf(str(part)))),
    index: (text) => callable('sub', (part) => indexIn(codePoints(text, text.indexOf(str(part))))),
    isdigit: (text) => () => /^\p{Nd}+$/u.test(text),
    isalpha: (text) => () => /^\p{L}+$/u.test(text),
    isalnum: (text) => () => /^[\p{L}\p{N}]+$/u.test(text),
    isspace: (text) => () => text !== '' && strip(text) === '',
    format: (text) => (args, keywords) => {
      let next = 0;
      return text.replace(/\{\{|\}\}|\{([^{}]*)\}/g, (whole, name?: string) => {
        if (name === undefined) return whole[0]!;
        if (!/^\w*$/.test(name)) throw new Error(`the format ${whole} is not supported`);
        return str(/^\d*$/.test(name) ? args[name === '' ? next++ : Number(name)] : keywords.get(name));
      });
    },
  } satisfies Record<string, (text: string) => Callable>),
);

export const pairsOf = (dict: Dict): Value[][] => [...dict].map(tuple);

export function methodOf(value: Value, name: Value): Callable | undefined {
  if (typeof value === 'string') return STRING_METHODS.get(name)?.(value);
  if (Array.isArray(value)) {
    if (name === 'index') return ([wanted]) => indexIn(value.findIndex((item) => equal(item, wanted)));
    if (name === 'count') return ([wanted]) => value.filter((item) => equal(item, wanted)).length;
  } else if (value instanceof Map) {
    if (name === 'get') return ([key, ...fallback]) => (value.has(key) ? value.get(key) : [...fallback, null][0]);
    if (name === 'items') return () => pairsOf(value);
    if (name === 'keys') return () => [...value.keys()];
    if (name === 'values') return () => [...value.values()];
    if (name === 'copy') return () => new Map(value);
  }
  return undefined;
}

/** `value[key]`: the item, or else the method of that name. */
export function itemOf(value: Value, key: Value): Value {
  if (value === undefined) throw new Error(`it asks an undefined value for ${repr(key)}`);
  if (value instanceof Namespace) return value.attributes.get(key);
  if (value instanceof Map && value.has(key)) return value.get(key);
  if (typeof key === 'number' && (typeof value === 'string' || Array.isArray(value))) return itemsOf(value).at(key);
  return methodOf(value, key);
}
