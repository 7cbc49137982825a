// From a template's source to its syntax tree. `@huggingface/jinja` parses the tags; the white space between them is
// handled here, by Jinja's rules for `trim_blocks` and `lstrip_blocks`, which transformers turns on.

import { parse, tokenize } from '@huggingface/jinja';
import { strip } from './values';

type Token = ReturnType<typeof tokenize>[number];

export type Name = { type: 'Identifier'; value: string };
export type Call = { type: 'CallExpression'; callee: Expression; args: Argument[] };
type Keyword = { type: 'KeywordArgumentExpression'; key: Name; value: Expression };
export type Argument =
  | Expression
  | Keyword
  | { type: 'SpreadExpression'; argument: Expression }
  | { type: 'KeywordSpreadExpression'; argument: Expression };
export type Parameter = Name | Keyword;
type Slice = { type: 'SliceExpression'; start?: Expression; stop?: Expression; step?: Expression };

/** The library's nodes, whose own declarations are not a tagged union. */
export type Expression =
  | Name
  | Call
  | { type: 'StringLiteral'; value: string }
  | { type: 'IntegerLiteral' | 'FloatLiteral'; value: number }
  | { type: 'ArrayLiteral' | 'TupleLiteral'; value: Expression[] }
  | { type: 'ObjectLiteral'; value: Map<Expression, Expression> }
  | { type: 'MemberExpression'; object: Expression; property: Expression | Slice; computed: boolean }
  | { type: 'BinaryExpression'; operator: Token; left: Expression; right: Expression }
  | { type: 'UnaryExpression'; operator: Token; argument: Expression }
  | { type: 'FilterExpression'; operand: Expression; filter: Name | Call }
  | { type: 'SelectExpression'; lhs: Expression; test: Expression }
  | { type: 'Ternary'; condition: Expression; trueExpr: Expression; falseExpr: Expression };

export type Loop = { type: 'For'; loopvar: Expression; iterable: Expression; body: Node[]; defaultBlock: Node[] };
export type Node =
  | Expression
  | Loop
  | { type: 'If'; test: Expression; body: Node[]; alternate: Node[] }
  | { type: 'Set'; assignee: Expression; value: Expression | null; body: Node[] }
  | { type: 'Macro'; name: Name; args: Parameter[]; body: Node[] }
  | { type: 'CallStatement'; call: Call; callerArgs: Parameter[] | null; body: Node[] }
  | { type: 'FilterStatement'; filter: Name | Call; body: Node[] }
  | { type: 'Break' }
  | { type: 'Continue' };

const token = (type: Token['type'], value: string): Token => ({ type, value });
const isWord = (given: Token | undefined, ...words: string[]): boolean =>
  given?.type === 'Identifier' && words.includes(given.value);

/** `{% generation %}` only marks the assistant's text for training masks, so it becomes a filter that changes nothing. */
const RENAMED = new Map([
  ['generation', 'filter string'],
  ['endgeneration', 'endfilter'],
]);

export function parseTemplate(given: string): Node[] {
  const source = given.replace(/\r\n?/g, '\n').replace(/\n$/, '');
  const tokens: Token[] = [];
  const [anyTag, endOfRaw] = [/\{([{%#])([-+]?)/g, /\{(%)([-+]?)(?=\s*endraw\s*[-+]?%\})/g];
  for (let at = 0, next = anyTag; at < source.length;) {
    next.lastIndex = at;
    const opening = next.exec(source);
    let text = source.slice(at, opening?.index);
    const [, kind, sign] = opening ?? [];
    if (sign === '-') text = strip(text, null, 'end');
    else if (sign === '' && kind !== '{') {
      const lineStart = text.lastIndexOf('\n') + 1;
      const startsLine = lineStart > 0 || at === 0 || source[at - 1] === '\n';
      if (startsLine && strip(text.slice(lineStart)) === '') text = text.slice(0, lineStart);
    }
    if (text) tokens.push(token('Text', text));
    if (!opening) break;

    const end = closingOf(source, next.lastIndex, kind!);
    const [, inner, closingSign] = /^(.*?)([-+]?)$/s.exec(source.slice(next.lastIndex, end))!;
    const body = inner!.trim();
    next = kind === '%' && body === 'raw' ? endOfRaw : anyTag;
    if (kind === '{') tokens.push(...testsAsFilters(tokenize(`{{ ${body} }}`)));
    else if (kind === '%' && body !== 'raw' && body !== 'endraw')
      tokens.push(...testsAsFilters(tokenize(`{% ${RENAMED.get(body) ?? body.replace(/:$/, '')} %}`)));
    at = end + 2;
    if (closingSign === '-') at = source.length - strip(source.slice(at), null, 'start').length;
    else if (closingSign === '' && kind !== '{' && next === anyTag && source[at] === '\n') at++;
  }
  try {
    return parse(tokens).body as Node[];
  } catch (error) {
    throw error instanceof TypeError ? new Error('a block is not closed') : error;
  }
}

/** Where a tag's closing pair stands, outside any string or dict in it. */
function closingOf(source: string, start: number, kind: string): number {
  const closing = kind === '{' ? '}}' : `${kind}}`;
  let [depth, quote] = [0, ''];
  for (let at = start; at < source.length; at++) {
    const character = source[at]!;
    if (quote) {
      if (character === '\\') at++;
      else if (character === quote) quote = '';
    } else if (depth === 0 && source.startsWith(closing, at)) return at;
    else if (kind === '#') continue;
    else if (character === '"' || character === "'") quote = character;
    else depth += Number(character === '{') - Number(character === '}');
  }
  throw new Error('a tag is not closed');
}

/** The parser takes no argument after a test, so `x is not eq 1` becomes a filter named "is not eq", which binds alike. */
function testsAsFilters(tokens: Token[]): Token[] {
  for (let at = 0; at < tokens.length; at++) {
    if (!isWord(tokens[at], 'is')) continue;
    const words = tokens.slice(at, at + (isWord(tokens[at + 1], 'not') ? 3 : 2)).map(({ value }) => value);
    tokens.splice(at, words.length, token('Pipe', '|'), token('Identifier', words.join(' ')));
    const start = at + 2;
    const first = tokens[start];
    const isBare = /Literal|Identifier|OpenSquare|OpenCurly/.test(first?.type ?? '');
    if (!isBare || isWord(first, 'and', 'or', 'else', 'if', 'in', 'not', 'is')) continue;
    let end = start;
    for (let depth = 0; end < tokens.length;) {
      const { type } = tokens[end++]!;
      depth += Number(type.startsWith('Open')) - Number(type.startsWith('Close'));
      if (depth === 0 && type !== 'Dot' && !/Dot|OpenSquare|OpenParen/.test(tokens[end]?.type ?? '')) break;
    }
    tokens.splice(end, 0, token('CloseParen', ')'));
    tokens.splice(start, 0, token('OpenParen', '('));
  }
  return tokens;
}
