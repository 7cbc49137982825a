// The values of a Jinja template, which behave as Python's do. `undefined` is Jinja's Undefined, and a number is an int.

export class Float {
  constructor(readonly value: number) {}
}

export class Namespace {
  constructor(readonly attributes: Dict) {}
}

export type Dict = Map<Value, Value>;
export type Callable = (args: Value[], keywords: Dict) => Value;
export type Value = undefined | null | boolean | number | string | Float | Value[] | Dict | Namespace | Callable;

const tuples = new WeakSet<Value[]>();

/** A tuple differs from a list only in how it prints. */
export function tuple(items: Value[]): Value[] {
  tuples.add(items);
  return items;
}

export function fromJson(value: unknown): Value {
  if (typeof value === 'number') return Number.isInteger(value) ? value : new Float(value);
  if (Array.isArray(value)) return value.map(fromJson);
  if (typeof value !== 'object' || value === null) return value as Value;
  return new Map(Object.entries(value).flatMap(([key, item]) => (item === undefined ? [] : [[key, fromJson(item)]])));
}

/** A function whose arguments may come by position or by the given names. */
export function callable(names: string, body: (...args: Value[]) => Value): Callable {
  const parameters = names.split(' ');
  return (args, keywords) => body(...parameters.map((name, at) => (at < args.length ? args[at] : keywords.get(name))));
}

export function isTrue(value: Value): boolean {
  if (Array.isArray(value)) return value.length > 0;
  if (value instanceof Map) return value.size > 0;
  return Boolean(value instanceof Float ? value.value : value);
}

export function isNumeric(value: Value): value is number | boolean | Float {
  return typeof value === 'number' || typeof value === 'boolean' || value instanceof Float;
}

export function asNumber(value: Value): number {
  if (!isNumeric(value)) throw new Error(`${repr(value)} is not a number`);
  return value instanceof Float ? value.value : Number(value);
}

export function itemsOf(value: Value): Value[] {
  if (Array.isArray(value)) return value;
  if (typeof value === 'string') return [...value];
  if (value instanceof Map) return [...value.keys()];
  if (value === undefined) return [];
  throw new Error(`${repr(value)} is not iterable`);
}

export function equal(a: Value, b: Value): boolean {
  if (isNumeric(a) && isNumeric(b)) return asNumber(a) === asNumber(b);
  if (Array.isArray(a) && Array.isArray(b)) return a.length === b.length && a.every((item, at) => equal(item, b[at]));
  if (a instanceof Map && b instanceof Map)
    return a.size === b.size && [...a].every(([key, item]) => b.has(key) && equal(item, b.get(key)));
  return a === b;
}

export function compare(a: Value, b: Value): number {
  if (typeof a === 'string' && typeof b === 'string') return a < b ? -1 : Number(a > b);
  if (!Array.isArray(a) || !Array.isArray(b)) return asNumber(a) - asNumber(b);
  const at = a.findIndex((item, index) => index < b.length && !equal(item, b[index]));
  return at < 0 ? a.length - b.length : compare(a[at], b[at]);
}

export function contains(container: Value, item: Value): boolean {
  if (typeof container !== 'string') return itemsOf(container).some((member) => equal(member, item));
  if (typeof item !== 'string') throw new Error(`it looks for ${repr(item)} in a string`);
  return container.includes(item);
}

/** Python's str(). */
export function str(value: Value): string {
  return typeof value === 'string' ? value : value === undefined ? '' : repr(value);
}

const ESCAPES: Record<string, string> = { '\n': '\\n', '\r': '\\r', '\t': '\\t', '\\': '\\\\', ' ': ' ' };

export function repr(value: Value): string {
  if (typeof value === 'string') {
    const quote = value.includes("'") && !value.includes('"') ? '"' : "'";
    const escaped = value.replace(/[\\\p{C}\p{Z}]/gu, (character) => {
      const code = character.codePointAt(0)!;
      const [letter, digits] = code < 0x100 ? ['x', 2] : code < 0x10000 ? ['u', 4] : ['U', 8];
      return ESCAPES[character] ?? `\\${letter}${code.toString(16).padStart(digits, '0')}`;
    });
    return quote + escaped.replaceAll(quote, `\\${quote}`) + quote;
  }
  if (typeof value === 'number') return String(value);
  if (typeof value === 'boolean') return value ? 'True' : 'False';
  if (value instanceof Float) {
    const size = Math.abs(value.value);
    if (size !== 0 && (size < 1e-4 || size >= 1e16)) return value.value.toExponential().replace(/(?<=e.)\d$/, '0$&');
    return Number.isInteger(size) ? value.value.toFixed(1) : String(value.value);
  }
  if (Array.isArray(value)) {
    const items = value.map(repr).join(', ');
    return tuples.has(value) ? `(${items}${value.length === 1 ? ',' : ''})` : `[${items}]`;
  }
  if (value instanceof Map) return `{${[...value].map((pair) => pair.map(repr).join(': ')).join(', ')}}`;
  return value === null ? 'None' : value === undefined ? 'Undefined' : '<object>';
}

/** What Python counts as white space, which is not quite JavaScript's. */
export const SPACE = '\t\n\v\f\r\x1c\x1d\x1e\x1f \x85\xa0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000';
const ONE_SPACE = new RegExp(`[${SPACE}]`);

export function strip(text: string, characters: Value = null, side?: 'start' | 'end'): string {
  const goes = (unit: string): boolean => (characters === null ? ONE_SPACE.test(unit) : str(characters).includes(unit));
  let [start, end] = [0, text.length];
  while (side !== 'end' && start < end && goes(text[start]!)) start++;
  while (side !== 'start' && start < end && goes(text[end - 1]!)) end--;
  return text.slice(start, end);
}

export function slice(value: Value, ...bounds: Value[]): Value {
  if (typeof value !== 'string' && !Array.isArray(value)) throw new Error(`${repr(value)} cannot be sliced`);
  const items = itemsOf(value);
  const step = asNumber(bounds[2] ?? 1);
  if (step === 0) throw new Error('a slice has a step of zero');
  const [low, high] = step > 0 ? [0, items.length] : [-1, items.length - 1];
  const [start, stop] = (step > 0 ? [low, high] : [high, low]).map((fallback, side) => {
    const bound = bounds[side] ?? null;
    if (bound === null) return fallback;
    return Math.min(high, Math.max(low, asNumber(bound) + (asNumber(bound) < 0 ? items.length : 0)));
  }) as [number, number];
  const picked = Array.from({ length: Math.ceil((stop - start) / step) }, (_, at) => items[start + at * step]);
  return typeof value === 'string' ? picked.map(str).join('') : picked;
}

export interface JsonStyle {
  ascii: boolean;
  indent?: string;
  separators?: string[];
  sortKeys: boolean;
}

/** Python's json.dumps(). */
export function toJson(value: Value, style: JsonStyle, margin = '\n'): string {
  if (typeof value === 'string') {
    const escape = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
    return style.ascii ? JSON.stringify(value).replace(/[^ -~]/g, escape) : JSON.stringify(value);
  }
  if (value === null || typeof value === 'boolean') return String(value);
  if (isNumeric(value)) return repr(value);
  if (!Array.isArray(value) && !(value instanceof Map)) throw new Error(`${repr(value)} cannot be written as JSON`);
  const { indent } = style;
  const [comma, colon] = style.separators ?? [indent === undefined ? ', ' : ',', ': '];
  const [inner, outer] = indent === undefined ? ['', ''] : [margin + indent, margin];
  const items = Array.isArray(value)
    ? value.map((item) => toJson(item, style, inner))
    : (style.sortKeys ? itemsOf(value).sort(compare) : itemsOf(value)).map(
        (key) =>
          toJson(typeof key === 'string' ? key : toJson(key, style), style) +
          colon! +
          toJson(value.get(key), style, inner),
      );
  const body = items.length === 0 ? '' : inner + items.join(comma! + inner) + outer;
  return Array.isArray(value) ? `[${body}]` : `{${body}}`;
}
