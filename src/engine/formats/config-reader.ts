import { readJsonFile } from '../../platform/text-file';
import { InputError } from '../../protocol/errors';

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Typed access to a config.json or to GGUF metadata. Null counts as absent; errors name the file and the key. */
export class ConfigReader {
  constructor(
    readonly path: string,
    readonly values: Readonly<Record<string, unknown>>,
    private readonly prefix = '',
  ) {}

  static fromJson(path: string): ConfigReader {
    const values = readJsonFile(path);
    if (!isRecord(values)) throw new InputError(`${path} does not hold a JSON object.`);
    return new ConfigReader(path, values);
  }

  /** The keys that start with `prefix`, without it. */
  under(prefix: string): ConfigReader {
    return new ConfigReader(this.path, this.values, this.prefix + prefix);
  }

  withDefaults(defaults: Record<string, unknown>): ConfigReader {
    return new ConfigReader(this.path, { ...defaults, ...this.values }, this.prefix);
  }

  withOverrides(overrides: Record<string, unknown>): ConfigReader {
    return new ConfigReader(this.path, { ...this.values, ...overrides }, this.prefix);
  }

  get(key: string): unknown {
    return Object.hasOwn(this.values, this.prefix + key) ? (this.values[this.prefix + key] ?? undefined) : undefined;
  }

  has(key: string): boolean {
    return this.get(key) !== undefined;
  }

  /** A nested object; an absent one is empty. */
  section(key: string): ConfigReader {
    return new ConfigReader(this.path, this.checked(key, {}, 'an object', isRecord));
  }

  positive(key: string, fallback?: number): number {
    const fits = (value: unknown): value is number => typeof value === 'number' && value > 0 && value < Infinity;
    return this.checked(key, fallback, 'a positive number', fits);
  }

  count(key: string, fallback?: number, limit = 2 ** 31): number {
    const fits = (value: unknown): value is number =>
      Number.isInteger(value) && Number(value) > 0 && Number(value) <= limit;
    return this.checked(key, fallback, `a whole number from 1 to ${limit}`, fits);
  }

  flag(key: string, fallback: boolean): boolean {
    return this.checked(key, fallback, 'true or false', (value) => typeof value === 'boolean');
  }

  text(key: string, fallback?: string): string {
    return this.checked(key, fallback, 'text', (value) => typeof value === 'string');
  }

  texts(key: string, fallback?: string[]): string[] {
    const fits = (value: unknown): value is string[] =>
      Array.isArray(value) && value.every((v) => typeof v === 'string');
    return this.checked(key, fallback, 'a list of texts', fits);
  }

  numbers(key: string, fallback?: number[]): number[] {
    const fits = (value: unknown): value is number[] =>
      Array.isArray(value) && value.every((v) => typeof v === 'number');
    return this.checked(key, fallback, 'a list of numbers', fits);
  }

  private checked<T>(key: string, fallback: T | undefined, expected: string, fits: (value: unknown) => value is T): T {
    const value = this.get(key);
    if (value === undefined && fallback !== undefined) return fallback;
    if (fits(value)) return value;
    const found = value === undefined ? 'is missing' : `is ${JSON.stringify(value).slice(0, 60)}`;
    throw new InputError(`In ${this.path}, "${this.prefix}${key}" ${found}; it must be ${expected}.`);
  }
}
