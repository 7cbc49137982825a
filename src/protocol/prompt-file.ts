// A prompt as a plain-text file: settings between two lines of dashes, then turns under [user], [assistant] and so on.

import { ROLES, type Message } from './conversation';

export interface PromptSettings {
  model?: string;
  maxNewTokens?: number;
  temperature?: number;
  topP?: number;
  seed?: number;
  useChatTemplate?: boolean;
  thinking?: boolean;
}

export interface PromptFile {
  settings: PromptSettings;
  messages: Message[];
}

export interface ParsedPromptFile extends PromptFile {
  /** Lines count from 0. */
  faults: { line: number; message: string }[];
  /** The line of each setting. */
  lines: Partial<Record<keyof PromptSettings, number>>;
  /** The line that closes the settings, if there are any. */
  settingsEnd?: number;
}

interface Field<T> {
  expected: string;
  /** Undefined for a text that is no such value. */
  read(text: string): T | undefined;
}

const numberThat = (expected: string, isValid: (value: number) => boolean): Field<number> => ({
  expected,
  read: (text) => (/^[\d.]+(e-?\d+)?$/i.test(text) && isValid(Number(text)) ? Number(text) : undefined),
});
const WHOLE = numberThat('a whole number, 0 or more', Number.isSafeInteger);
const SWITCH: Field<boolean> = {
  expected: 'true or false',
  read: (text) => (/^(true|false)$/i.test(text) ? text.toLowerCase() === 'true' : undefined),
};

/** They have the names of the extension's settings, which fill in for those that a file leaves out. */
export const PROMPT_FIELDS: { [K in keyof Required<PromptSettings>]: Field<PromptSettings[K]> } = {
  model: { expected: "a model's name, a hub id or a path", read: (text) => text || undefined },
  maxNewTokens: WHOLE,
  temperature: numberThat('a number, 0 or more', Number.isFinite),
  topP: numberThat('a number above 0, and at most 1', (value) => value > 0 && value <= 1),
  seed: WHOLE,
  useChatTemplate: SWITCH,
  thinking: SWITCH,
};

const FENCE = /^---\s*$/;
/** A backslash before a marker makes it text. */
const MARKER = new RegExp(`^(\\\\*)\\[(${ROLES.join('|')})\\][ \\t]*$`, 'i');

/** max_new_tokens and max-new-tokens are maxNewTokens too. */
function fieldNamed(name: string): keyof PromptSettings | undefined {
  const bare = name.replace(/[-_ ]/g, '').toLowerCase();
  return (Object.keys(PROMPT_FIELDS) as (keyof PromptSettings)[]).find((key) => key.toLowerCase() === bare);
}

/** Returns what is wrong with the line, if anything. */
function readSetting(file: ParsedPromptFile, text: string, line: number): string | undefined {
  if (/^\s*(#|$)/.test(text)) return undefined;
  const [, name, rest = ''] = /^([^:]+):(.*)$/s.exec(text) ?? [];
  if (name === undefined) return 'A setting looks like "temperature: 0.7".';
  const key = fieldNamed(name.trim());
  if (!key) return `There is no setting "${name.trim()}". There are ${Object.keys(PROMPT_FIELDS).join(', ')}.`;
  if (file.lines[key] !== undefined) return `${key} is set twice.`;
  file.lines[key] = line;
  const spelled = /^\s*(["'])(.*)\1\s*(#.*)?$/.exec(rest)?.[2] ?? rest.replace(/\s#.*/, '').trim();
  const value = PROMPT_FIELDS[key].read(spelled);
  if (value === undefined) return `${key} must be ${PROMPT_FIELDS[key].expected}.`;
  Object.assign(file.settings, { [key]: value });
  return undefined;
}

/** Text before any marker is the user's, so a file can be a question and nothing else. */
function readTurns(lines: string[]): Message[] {
  const turns: { role: Message['role']; lines: string[] }[] = [{ role: 'user', lines: [] }];
  for (const line of lines) {
    const [, escapes, role] = MARKER.exec(line) ?? [];
    if (escapes === '') turns.push({ role: role!.toLowerCase() as Message['role'], lines: [] });
    else turns.at(-1)!.lines.push(escapes ? line.slice(1) : line);
  }
  return turns.flatMap(({ role, lines: own }) => {
    const isText = (line: string): boolean => line.trim() !== '';
    const content = own.slice(own.findIndex(isText), own.findLastIndex(isText) + 1).join('\n');
    return content === '' ? [] : { role, content };
  });
}

export function parsePromptFile(text: string): ParsedPromptFile {
  const lines = text.replace(/^\ufeff/, '').split(/\r\n|\r|\n/);
  const file: ParsedPromptFile = { settings: {}, messages: [], faults: [], lines: {} };
  const start = lines.findIndex((line) => line.trim() !== '');
  if (FENCE.test(lines[start] ?? '')) {
    const end = lines.findIndex((line, at) => at > start && FENCE.test(line));
    if (end < 0) return { ...file, faults: [{ line: start, message: 'The settings need a closing line of "---".' }] };
    file.settingsEnd = end;
    for (let line = start + 1; line < end; line++) {
      const message = readSetting(file, lines[line]!, line);
      if (message) file.faults.push({ line, message });
    }
  }
  file.messages = readTurns(lines.slice((file.settingsEnd ?? -1) + 1));
  return file;
}

export function settingLine(key: keyof PromptSettings, value: string | number | boolean): string {
  return `${key}: ${/(^|\s)#|^["'\s]|\s$/.test(String(value)) ? `"${value}"` : value}`;
}

export function writePromptFile({ settings, messages }: PromptFile): string {
  const given = (Object.keys(PROMPT_FIELDS) as (keyof PromptSettings)[]).flatMap((key) =>
    settings[key] === undefined ? [] : settingLine(key, settings[key]),
  );
  const turns = messages.map(({ role, content }) =>
    [`[${role}]`, ...content.split(/\r\n|\r|\n/).map((line) => (MARKER.test(line) ? `\\${line}` : line))].join('\n'),
  );
  return `${['---', ...given, '---', turns.join('\n\n')].join('\n')}\n`;
}
