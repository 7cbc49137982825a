// Translates an Ollama template, written for Go's text/template, into Jinja, with the steps that Ollama takes around it.

/** A word of an action: a string, a bracket, a pipe, an assignment, a comma, or a run of anything else. */
const WORD = /"(?:[^"\\]|\\.)*"|`[^`]*`|:=|\)(?:\.\w+)*|[(|=,]|[^\s()|=,:"`]+/g;
const ACTION = /\{\{(-\s)?(\s*\/\*.*?\*\/\s*?|(?:"(?:[^"\\]|\\.)*"|`[^`]*`|[^"`])*?)(\s-)?\}\}/gs;

/** Text, or the words of an action. */
type Part = string | string[];

const infix = (operator: string) => (args: string[]) => `(${args.join(` ${operator} `)})`;
const FUNCTIONS = new Map<string, (args: string[]) => string>(
  Object.entries({
    ...{
      and: infix('and'),
      or: infix('or'),
      ne: infix('!='),
      lt: infix('<'),
      le: infix('<='),
      gt: infix('>'),
      ge: infix('>='),
    },
    eq: ([value, ...others]: string[]) => `(${value} in [${others.join(', ')}])`,
    not: ([value]: string[]) => `(not ${value})`,
    len: ([value]: string[]) => `(${value} | length)`,
    index: ([value, ...keys]: string[]) => value + keys.map((key) => `[${key}]`).join(''),
    slice: ([value, start = '0', end = 'none']: string[]) => `${value}[${start}:${end}]`,
    json: ([value]: string[]) => `(${value} | tojson(separators=(',', ':')))`,
    print: (args: string[]) => `('' ~ ${args.map((value) => `show(${value})`).join(' ~ ')})`,
    printf: ([format, ...args]: string[]) => `(${format} | replace('%v', '%s') | format(${args.join(', ')}))`,
    currentDate: () => "strftime_now('%Y-%m-%d')",
  }),
);

/** Go's fields are the keys of OpenAI's messages: `.ToolCalls` is `tool_calls`. */
const fields = (path: string): string =>
  path.replace(/\.(\w+)/g, (_, name: string) => `['${name.replace(/(?<=[a-z])(?=[A-Z])/g, '_').toLowerCase()}']`);

/** Joins neighbouring turns of one role, as Ollama does, and prints structures as JSON. */
const PRELUDE = `
{% macro show(x) %}{% if x is string %}{{ x }}{% elif x is defined and x is not none %}{{ x | tojson(separators=(',', ':')) }}{% endif %}{% endmacro %}
{% set v = namespace(turns=[], system='', prompt='', response='') %}
{% for m in messages %}
{% if v.turns and v.turns[-1].role == m.role and m.role != 'tool' %}
{% set v.turns = v.turns[:-1] + [dict(v.turns[-1], content=v.turns[-1].content ~ '\\n\\n' ~ m.content)] %}
{% else %}{% set v.turns = v.turns + [dict(m, content=m.content | default(''), tool_name=m.name)] %}{% endif %}
{% endfor %}
{% set common = {'tools': tools or [], 'think': enable_thinking, 'is_think_set': true, 'response': ''} %}`;

const BY_MESSAGES = `
{% set system = messages | selectattr('role', 'eq', 'system') | join('\\n\\n', 'content') %}
{{ whole(dict(common, messages=v.turns, system=system)) }}`;

/** An older template frames one exchange, and the last of them only as far as its response. */
const BY_EXCHANGES = `
{% for m in v.turns %}
{% if (m.role == 'system' and v.prompt) or (m.role in ['system', 'user'] and v.response) %}
{{ whole(dict(common, system=v.system, prompt=v.prompt, response=v.response)) }}
{% set v.system = '' %}{% set v.prompt = '' %}{% set v.response = '' %}
{% endif %}
{% if m.role == 'system' %}{% set v.system = m.content %}{% elif m.role == 'user' %}{% set v.prompt = m.content %}
{% elif m.role == 'assistant' %}{% set v.response = m.content %}{% endif %}
{% endfor %}
{{ opening(dict(common, system=v.system, prompt=v.prompt, response=v.response)) }}`;

/** Throws for what has no translation. */
export function jinjaFromGo(source: string): string {
  const parts = partsOf(source);
  const using = (field: RegExp): number =>
    parts.findIndex((part) => Array.isArray(part) && part.some((word) => field.test(word)));
  const macro = (name: string, own: Part[]): string =>
    `{% macro ${name}(root) %}${new Translator().body(own)}{% endmacro %}`;
  const code = (text: string): string => text.replaceAll('\n', '');
  if (using(/^\$?\.Messages\b/) >= 0) return code(PRELUDE) + macro('whole', parts) + code(BY_MESSAGES);
  if (using(/^\$?\.Response$/) < 0) parts.push(['.Response']);
  const opening = parts.slice(0, using(/^\$?\.Response$/) + 1);
  if (opening.at(-1)![0] === 'if') opening.push(['.Response']);
  return code(PRELUDE) + macro('whole', parts) + macro('opening', opening) + code(BY_EXCHANGES);
}

function partsOf(source: string): Part[] {
  const parts: Part[] = [];
  let [done, trimsNext] = [0, false];
  const addText = (text: string, trimsEnd: boolean): void => {
    if (text.includes('{{')) throw new Error('an action is not closed');
    const started = trimsNext ? text.replace(/^[ \t\r\n]+/, '') : text;
    parts.push(trimsEnd ? started.replace(/[ \t\r\n]+$/, '') : started);
  };
  for (const { 0: whole, 1: before, 2: action, 3: after, index } of source.matchAll(ACTION)) {
    addText(source.slice(done, index), before !== undefined);
    if (!action!.trim().startsWith('/*')) parts.push(action!.match(WORD) ?? []);
    [done, trimsNext] = [index + whole.length, after !== undefined];
  }
  addText(source.slice(done), false);
  return parts;
}

interface Block {
  closing: string;
  dot: string;
  variables: Map<string, string>;
}

class Translator {
  private readonly blocks: Block[] = [{ closing: '', dot: 'root', variables: new Map([['$', 'root']]) }];
  private count = 0;

  /** Blocks that are still open at the end are closed. */
  body(parts: Part[]): string {
    const translated = parts.map((part) =>
      Array.isArray(part) ? this.action([...part]) : part && `{{ ${JSON.stringify(part)} }}`,
    );
    return [...translated, ...this.blocks.map(({ closing }) => closing).reverse()].join('');
  }

  private get block(): Block {
    return this.blocks.at(-1)!;
  }

  /** Variables live in a namespace, since Go lets a loop assign to one from outside it. */
  private declare(value: string, name?: string): [statement: string, slot: string] {
    const slot = `v.n${this.count++}`;
    if (name) this.block.variables.set(name, slot);
    return [`{% set ${slot} = ${value} %}`, slot];
  }

  private action(words: string[]): string {
    const [keyword] = words;
    if (keyword === 'break' || keyword === 'continue') return `{% ${keyword} %}`;
    if (keyword === 'end' || keyword === 'else') {
      if (this.blocks.length === 1) throw new Error(`"${keyword}" is outside any block`);
      if (keyword === 'end') return this.blocks.pop()!.closing;
      this.block.dot = this.blocks.at(-2)!.dot;
      if (words.length === 1) return '{% else %}';
      // `else if` opens a block that the same `end` closes.
      const { closing } = this.block;
      const opening = this.action(words.slice(1));
      const inner = this.blocks.pop()!;
      this.blocks[this.blocks.length - 1] = { ...inner, closing: inner.closing + closing };
      return `{% else %}${opening}`;
    }
    const isBlock = keyword === 'if' || keyword === 'with' || keyword === 'range';
    if (isBlock) words.shift();
    const assignment = words.findIndex((word) => word === ':=' || word === '=');
    const names = words.splice(0, assignment + 1).filter((word) => word !== ',');
    const operator = names.pop();
    const value = this.pipeline(words);
    if (words.length > 0) throw new Error('a bracket is not opened');
    if (!isBlock) {
      if (!operator) return `{{ show(${value}) }}`;
      return operator === ':=' ? this.declare(value, names[0])[0] : `{% set ${this.operand([names[0]!])} = ${value} %}`;
    }
    this.blocks.push({ ...this.block, closing: '{% endif %}', variables: new Map(this.block.variables) });
    if (keyword !== 'range') {
      const [statement, slot] = this.declare(value, names[0]);
      if (keyword === 'with') this.block.dot = slot;
      return `${statement}{% if ${slot} %}`;
    }
    // Go goes through a map in the order of its keys.
    const [statement, items] = this.declare(value);
    const [setKey] = this.declare(`item[0] if ${items} is mapping else loop.index0`, names.at(-2));
    const [setItem, item] = this.declare(`item[1] if ${items} is mapping else item`, names.at(-1));
    Object.assign(this.block, { dot: item, closing: '{% endfor %}' });
    return `${statement}{% for item in (${items} | dictsort(true) if ${items} is mapping else ${items} or []) %}${setKey}${setItem}`;
  }

  /** Consumes words up to a closing bracket. A piped value becomes the next command's last argument. */
  private pipeline(words: string[], piped: string[] = []): string {
    const call = FUNCTIONS.get(words[0] ?? '');
    if (call) words.shift();
    const args: string[] = [];
    while (words.length > 0 && words[0] !== '|' && !words[0]!.startsWith(')')) args.push(this.operand(words));
    if (!call && args.length + piped.length !== 1) throw new Error('a method call is not supported');
    const value = call ? call([...args, ...piped]) : args[0]!;
    if (words[0] !== '|') return value;
    words.shift();
    return this.pipeline(words, [value]);
  }

  private operand(words: string[]): string {
    const word = words.shift()!;
    if (word === '(') return this.pipeline(words) + fields(words.shift()?.slice(1) ?? '');
    if (word.startsWith('`')) return JSON.stringify(word.slice(1, -1));
    if (/^(".*"|-?\d+|true|false|nil)$/s.test(word)) return word === 'nil' ? 'none' : `(${word})`;
    if (word === 'currentDate') return FUNCTIONS.get(word)!([]);
    const [, variable, path] = /^(\$\w*)?((?:\.\w+)*)$/.exec(word === '.' ? '' : word) ?? [];
    const holder = variable ? this.block.variables.get(variable) : this.block.dot;
    if (path === undefined || !holder) throw new Error(`"${word}" is not supported`);
    return holder + fields(path);
  }
}
