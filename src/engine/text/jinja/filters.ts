// Jinja's built-in filters and tests, with transformers' own `tojson`.

import { itemOf, methodOf, pairsOf } from './methods';
import {
  asNumber,
  callable,
  compare,
  contains,
  equal,
  Float,
  isNumeric,
  isTrue,
  itemsOf,
  repr,
  str,
  strip,
  toJson,
  type Callable,
  type Dict,
  type Value,
} from './values';

type Test = (value: Value, other: Value) => boolean;

/** Each entry under every one of its names. */
function byName<T>(table: Record<string, T>): Map<string, T> {
  return new Map(Object.entries(table).flatMap(([names, entry]) => names.split(' ').map((name) => [name, entry])));
}

const isCollection = (value: Value): boolean =>
  value === undefined || typeof value === 'string' || Array.isArray(value) || value instanceof Map;

const TESTS = byName<Test>({
  defined: (value) => value !== undefined,
  undefined: (value) => value === undefined,
  none: (value) => value === null,
  true: (value) => value === true,
  false: (value) => value === false,
  boolean: (value) => typeof value === 'boolean',
  string: (value) => typeof value === 'string',
  number: isNumeric,
  integer: (value) => typeof value === 'number',
  float: (value) => value instanceof Float,
  mapping: (value) => value instanceof Map,
  'iterable sequence': isCollection,
  callable: (value) => typeof value === 'function',
  odd: (value) => asNumber(value) % 2 !== 0,
  even: (value) => asNumber(value) % 2 === 0,
  divisibleby: (value, other) => asNumber(value) % asNumber(other) === 0,
  lower: (value) => /\p{Ll}/u.test(str(value)) && !/\p{Lu}/u.test(str(value)),
  upper: (value) => /\p{Lu}/u.test(str(value)) && !/\p{Ll}/u.test(str(value)),
  sameas: (value, other) => value === other,
  in: (value, other) => contains(other, value),
  '== eq equalto': equal,
  '!= ne': (value, other) => !equal(value, other),
  '< lt lessthan': (value, other) => compare(value, other) < 0,
  '<= le': (value, other) => compare(value, other) <= 0,
  '> gt greaterthan': (value, other) => compare(value, other) > 0,
  '>= ge': (value, other) => compare(value, other) >= 0,
});

export function applyTest(name: string, value: Value, other: Value): boolean {
  const test = TESTS.get(name);
  if (!test) throw new Error(`the test "${name}" is not supported`);
  return test(value, other);
}

/** `path` is like "function.name" or "0"; without one, the item itself. */
function attributeOf(item: Value, path: Value = null): Value {
  const steps = path === null ? [] : str(path).split('.');
  return steps.reduce((value: Value, step) => itemOf(value, /^\d+$/.test(step) ? Number(step) : step), item);
}

function keyOf(item: Value, caseSensitive: Value, path: Value): Value {
  const key = attributeOf(item, path);
  return typeof key === 'string' && !isTrue(caseSensitive) ? key.toLowerCase() : key;
}

function sorted(items: Value, reverse: Value, caseSensitive: Value, path: Value): Value[] {
  const sign = isTrue(reverse) ? -1 : 1;
  return itemsOf(items).toSorted(
    (a, b) => sign * compare(keyOf(a, caseSensitive, path), keyOf(b, caseSensitive, path)),
  );
}

/** The filters that select and map take any false value, such as an absent list of tools, as empty. */
const itemsIfAny = (value: Value): Value[] => (isTrue(value) ? itemsOf(value) : []);

function selecting(keep: boolean, byAttribute: boolean): Callable {
  return ([items, ...rest]) => {
    const [path, test, other] = byAttribute ? rest : [null, ...rest];
    return itemsIfAny(items).filter((item) => {
      const value = attributeOf(item, path);
      return keep === (test === undefined ? isTrue(value) : applyTest(str(test), value, other));
    });
  };
}

const stringMethod =
  (name: string): Callable =>
  ([value, ...args], keywords) =>
    methodOf(str(value), name)!(args, keywords);

function parsedNumber(value: Value): number | undefined {
  const number = isNumeric(value) ? asNumber(value) : typeof value === 'string' && strip(value) ? Number(value) : NaN;
  return Number.isNaN(number) ? undefined : number;
}

const padding = (width: Value): string =>
  typeof width === 'string' ? width : ' '.repeat(Math.min(asNumber(width), 999));

function dictOf(value: Value): Dict {
  if (value === undefined || value instanceof Map) return value ?? new Map<Value, Value>();
  throw new Error(`${repr(value)} is not a mapping`);
}

/** Python's `%` on a string, for the conversions that make sense in a prompt. */
export function percentFormat(format: string, args: Value[]): string {
  let next = 0;
  return format.replace(/%(?:\.(\d+))?(.)/g, (whole, digits: string | undefined, kind: string) => {
    if (kind === '%') return kind;
    const value = args[next++];
    if (kind === 's' || kind === 'r') return kind === 's' ? str(value) : repr(value);
    if (kind === 'd' || kind === 'i') return String(Math.trunc(asNumber(value)));
    if (kind === 'f') return asNumber(value).toFixed(Number(digits ?? 6));
    throw new Error(`the format ${whole} is not supported`);
  });
}

const ENTITIES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&#34;', "'": '&#39;' };

const FILTERS = byName<Callable>({
  'string safe': ([value]) => str(value),
  'escape e': ([value]) => str(value).replace(/[&<>"']/g, (character) => ENTITIES[character]!),
  trim: stringMethod('strip'),
  upper: stringMethod('upper'),
  lower: stringMethod('lower'),
  capitalize: stringMethod('capitalize'),
  replace: stringMethod('replace'),
  title: ([value]) => str(value).replace(/[^-\s({[<]+/g, (word) => str(applyFilter('capitalize', [word]))),
  format: ([value, ...args]) => percentFormat(str(value), args),
  wordcount: ([value]) => str(value).match(/[\p{L}\p{N}_]+/gu)?.length ?? 0,
  indent: callable('s width first blank', (value, width = 4, first, blank) =>
    str(value)
      .split(/\r\n?|\n/)
      .map((line, at) => ((at === 0 ? isTrue(first) : line !== '' || isTrue(blank)) ? padding(width) + line : line))
      .join('\n'),
  ),
  truncate: callable('s length killwords end leeway', (value, length = 255, killWords, end = '...', leeway = 5) => {
    const characters = [...str(value)];
    if (characters.length <= asNumber(length) + asNumber(leeway)) return value;
    const kept = characters.slice(0, asNumber(length) - str(end).length).join('');
    return (isTrue(killWords) ? kept : kept.replace(/ [^ ]*$/, '')) + str(end);
  }),
  tojson: callable('x ensure_ascii indent separators sort_keys', (value, ascii, indent = null, separators, sortKeys) =>
    toJson(value, {
      ascii: isTrue(ascii),
      indent: indent === null ? undefined : padding(indent),
      separators: isTrue(separators) ? itemsOf(separators).map(str) : undefined,
      sortKeys: isTrue(sortKeys),
    }),
  ),
  'default d': callable('value default_value boolean', (value, fallback = '', ifFalse) =>
    value === undefined || (isTrue(ifFalse) && !isTrue(value)) ? fallback : value,
  ),

  int: callable('value default', (value, fallback = 0) => {
    const number = parsedNumber(value);
    return number === undefined ? fallback : Math.trunc(number);
  }),
  float: callable('value default', (value, fallback = new Float(0)) => {
    const number = parsedNumber(value);
    return number === undefined ? fallback : new Float(number);
  }),
  abs: ([value]) => (value instanceof Float ? new Float(Math.abs(value.value)) : Math.abs(asNumber(value))),
  round: callable('value precision method', (value, precision = 0, method = 'common') => {
    const scale = 10 ** asNumber(precision);
    const scaled = asNumber(value) * scale;
    if (method !== 'common') return new Float((method === 'ceil' ? Math.ceil(scaled) : Math.floor(scaled)) / scale);
    const nearest = Math.abs(scaled % 1) === 0.5 ? 2 * Math.round(scaled / 2) : Math.round(scaled);
    return value instanceof Float ? new Float(nearest / scale) : nearest / scale;
  }),

  'length count': ([value]) => itemsOf(value).length,
  list: ([value]) => [...itemsOf(value)],
  first: ([value]) => itemsOf(value)[0],
  last: ([value]) => itemsOf(value).at(-1),
  reverse: ([value]) => (typeof value === 'string' ? [...value].reverse().join('') : itemsOf(value).toReversed()),
  items: ([value]) => pairsOf(dictOf(value)),
  join: callable('value d attribute', (value, separator, path) =>
    itemsOf(value)
      .map((item) => str(attributeOf(item, path)))
      .join(str(separator)),
  ),
  sort: callable('value reverse case_sensitive attribute', sorted),
  dictsort: callable('value case_sensitive by reverse', (value, caseSensitive, by, reverse) =>
    sorted(pairsOf(dictOf(value)), reverse, caseSensitive, by === 'value' ? 1 : 0),
  ),
  min: callable('value case_sensitive attribute', (value, cased, path) => sorted(value, false, cased, path)[0]),
  max: callable('value case_sensitive attribute', (value, cased, path) => sorted(value, true, cased, path)[0]),
  unique: callable('value case_sensitive attribute', (value, caseSensitive, path) => {
    const seen = new Set<string>();
    return itemsOf(value).filter((item) => seen.size < seen.add(repr(keyOf(item, caseSensitive, path))).size);
  }),
  sum: callable('iterable attribute start', (value, path, start = 0) => {
    const terms = [start, ...itemsOf(value).map((item) => attributeOf(item, path))];
    if (Array.isArray(start)) return terms.flatMap(itemsOf);
    const total = terms.map(asNumber).reduce((a, b) => a + b);
    return terms.some((term) => term instanceof Float) ? new Float(total) : total;
  }),
  select: selecting(true, false),
  reject: selecting(false, false),
  selectattr: selecting(true, true),
  rejectattr: selecting(false, true),
  map: ([items, filter, ...args], keywords) =>
    itemsIfAny(items).map((item) => {
      if (filter !== undefined) return applyFilter(str(filter), [item, ...args], keywords);
      const value = attributeOf(item, keywords.get('attribute'));
      return value === undefined ? keywords.get('default') : value;
    }),
});

/** The filtered value is the first of `args`. Tests arrive here too, under names such as "is not none". */
export function applyFilter(name: string, args: Value[], keywords: Dict = new Map()): Value {
  const [, negated, test] = /^is (not )?(.+)/.exec(name) ?? [];
  if (test) return applyTest(test, args[0], args[1]) === !negated;
  const filter = FILTERS.get(name);
  if (!filter) throw new Error(`the filter "${name}" is not supported`);
  return filter(args, keywords);
}
