// Runs a template with Python's semantics. The interpreter of `@huggingface/jinja` has JavaScript's in places that real
// templates reach: strip() ignores its argument, and None, booleans, lists and dicts print differently.

import { applyFilter, applyTest, percentFormat } from './filters';
import { itemOf, methodOf } from './methods';
import type { Argument, Call, Expression, Loop, Name, Node, Parameter } from './syntax';
import {
  asNumber,
  Float,
  isTrue,
  itemsOf,
  Namespace,
  repr,
  slice,
  str,
  tuple,
  type Callable,
  type Dict,
  type Value,
} from './values';

export interface Limits {
  steps: number;
  /** Of any string or list. */
  length: number;
}

/** Each scope's prototype is the scope around it. */
type Scope = Record<string, Value>;
type Jump = 'Break' | 'Continue' | undefined;

const inside = (scope: Scope | null, names: Scope = {}): Scope => Object.assign(Object.create(scope) as Scope, names);

const dict = ([source]: Value[], keywords: Dict): Dict =>
  new Map([...(source instanceof Map ? source : (itemsOf(source) as [Value, Value][])), ...keywords]);

/** As in Jinja's sandbox. */
const MAX_RANGE = 100_000;

const GLOBALS: Scope = {
  ...{ true: true, True: true, false: false, False: false, none: null, None: null },
  dict,
  namespace: (args, keywords) => new Namespace(dict(args, keywords)),
  range: (args) => {
    const [start, end, step = 1] = (args.length === 1 ? [0, ...args] : args).map(asNumber) as [number, number, number?];
    const length = Math.ceil((end - start) / step);
    if (!(length <= MAX_RANGE)) throw new Error('it asks for too long a range');
    return Array.from({ length }, (_, at) => start + at * step);
  },
};

const ARITHMETIC: Record<string, (a: number, b: number) => number> = {
  '+': (a, b) => a + b,
  '-': (a, b) => a - b,
  '*': (a, b) => a * b,
  '/': (a, b) => a / b,
  '//': (a, b) => Math.floor(a / b),
  '%': (a, b) => a - b * Math.floor(a / b),
  '**': (a, b) => a ** b,
};

export function runTemplate(program: Node[], variables: Scope, limits: Limits): string {
  return new Interpreter(limits).render(program, inside(inside(null, GLOBALS), variables));
}

class Interpreter {
  private steps = 0;

  constructor(private readonly limits: Limits) {}

  render(body: Node[], scope: Scope): string {
    const output = { text: '' };
    this.execute(body, scope, output);
    return output.text;
  }

  private execute(body: Node[], scope: Scope, output: { text: string }): Jump {
    this.step();
    for (const node of body) {
      let jump: Jump;
      switch (node.type) {
        case 'Break':
        case 'Continue':
          return node.type;
        case 'If':
          jump = this.execute(isTrue(this.evaluate(node.test, scope)) ? node.body : node.alternate, scope, output);
          break;
        case 'For':
          jump = this.loop(node, scope, output);
          break;
        case 'Set': {
          const value = node.value ? this.evaluate(node.value, scope) : this.render(node.body, inside(scope));
          this.assign(node.assignee, value, scope);
          break;
        }
        case 'Macro':
          scope[node.name.value] = this.macro(node.args, node.body, scope);
          break;
        case 'CallStatement': {
          const caller = this.macro(node.callerArgs ?? [], node.body, scope);
          output.text += str(this.call(node.call, scope, caller));
          break;
        }
        case 'FilterStatement':
          output.text += str(this.filter(node.filter, this.render(node.body, inside(scope)), scope));
          break;
        default:
          output.text += str(this.evaluate(node, scope));
      }
      this.checkLength(output.text.length);
      if (jump) return jump;
    }
    return undefined;
  }

  private loop({ loopvar, iterable, body, defaultBlock }: Loop, scope: Scope, output: { text: string }): Jump {
    const scopeOf = (item: Value): Scope => {
      const own = inside(scope);
      this.assign(loopvar, item, own);
      return own;
    };
    const items =
      iterable.type === 'SelectExpression'
        ? itemsOf(this.evaluate(iterable.lhs, scope)).filter((item) =>
            isTrue(this.evaluate(iterable.test, scopeOf(item))),
          )
        : itemsOf(this.evaluate(iterable, scope));
    const { length } = items;
    for (const [at, item] of items.entries()) {
      const state: Scope = {
        ...{ index0: at, index: at + 1, revindex0: length - at - 1, revindex: length - at, length },
        ...{ first: at === 0, last: at === length - 1, previtem: items[at - 1], nextitem: items[at + 1] },
        cycle: (choices) => choices[at % choices.length],
      };
      const own = Object.assign(scopeOf(item), { loop: new Namespace(new Map(Object.entries(state))) });
      if (this.execute(body, own, output) === 'Break') break;
    }
    return length === 0 ? this.execute(defaultBlock, inside(scope), output) : undefined;
  }

  private assign(target: Expression, value: Value, scope: Scope): void {
    if (target.type === 'Identifier') scope[target.value] = value;
    else if (target.type === 'TupleLiteral') {
      const items = itemsOf(value);
      if (items.length !== target.value.length) throw new Error(`${repr(value)} has the wrong length to unpack`);
      target.value.forEach((part, at) => this.assign(part, items[at], scope));
    } else if (target.type === 'FilterExpression') {
      this.assign(target.operand, this.filter(target.filter, value, scope), scope);
    } else {
      const holder = target.type === 'MemberExpression' && this.evaluate(target.object, scope);
      if (!(holder instanceof Namespace)) throw new Error('it assigns to what is neither a name nor a namespace');
      holder.attributes.set((target as { property: Name }).property.value, value);
    }
  }

  private macro(parameters: Parameter[], body: Node[], scope: Scope): Callable {
    return (args, keywords) => {
      const kwargs = new Map(keywords);
      const own = inside(scope, { varargs: args.slice(parameters.length), kwargs });
      if (kwargs.delete('caller')) own.caller = keywords.get('caller');
      parameters.forEach((parameter, at) => {
        const name = parameter.type === 'Identifier' ? parameter.value : parameter.key.value;
        if (at < args.length) own[name] = args[at];
        else if (kwargs.delete(name)) own[name] = keywords.get(name);
        else own[name] = parameter.type === 'Identifier' ? undefined : this.evaluate(parameter.value, own);
      });
      return this.render(body, own);
    };
  }

  private evaluate(node: Expression, scope: Scope): Value {
    this.step();
    const value = this.valueOf(node, scope);
    if (typeof value === 'string' || Array.isArray(value)) this.checkLength(value.length);
    return value;
  }

  private valueOf(node: Expression, scope: Scope): Value {
    const of = (part: Expression | undefined): Value => part && this.evaluate(part, scope);
    switch (node.type) {
      case 'Identifier':
        return scope[node.value];
      case 'StringLiteral':
      case 'IntegerLiteral':
        return node.value;
      case 'FloatLiteral':
        return new Float(node.value);
      case 'ArrayLiteral':
        return node.value.map(of);
      case 'TupleLiteral':
        return tuple(node.value.map(of));
      case 'ObjectLiteral':
        return new Map([...node.value].map(([key, value]) => [of(key), of(value)]));
      case 'MemberExpression': {
        const [holder, { property }] = [of(node.object), node];
        if (property.type === 'SliceExpression')
          return slice(holder, of(property.start), of(property.stop), of(property.step));
        if (node.computed || property.type !== 'Identifier') return itemOf(holder, of(property));
        return methodOf(holder, property.value) ?? itemOf(holder, property.value);
      }
      case 'CallExpression':
        return this.call(node, scope);
      case 'FilterExpression':
        return this.filter(node.filter, of(node.operand), scope);
      case 'SelectExpression':
        return isTrue(of(node.test)) ? of(node.lhs) : undefined;
      case 'Ternary':
        return of(isTrue(of(node.condition)) ? node.trueExpr : node.falseExpr);
      case 'UnaryExpression':
        if (node.operator.value === 'not') return !isTrue(of(node.argument));
        return this.operate(node.operator.value, 0, of(node.argument));
      case 'BinaryExpression': {
        const [operator, left] = [node.operator.value, of(node.left)];
        if (operator === 'and') return isTrue(left) ? of(node.right) : left;
        if (operator === 'or') return isTrue(left) ? left : of(node.right);
        // The parser reads `a < b < c` as `(a < b) < c`.
        if (node.left.type === 'BinaryExpression' && /^[<>]=?[<>]/.test(node.left.operator.value + operator))
          return left && this.operate(operator, of(node.left.right), of(node.right));
        return this.operate(operator, left, of(node.right));
      }
    }
  }

  private operate(operator: string, a: Value, b: Value): Value {
    if (operator === '~') return str(a) + str(b);
    if (operator === 'not in') return !applyTest('in', a, b);
    const arithmetic = ARITHMETIC[operator];
    if (!arithmetic) return applyTest(operator, a, b);
    if (typeof a === 'string' || Array.isArray(a)) {
      if (operator === '+' && typeof a === 'string' && typeof b === 'string') return a + b;
      if (operator === '+' && Array.isArray(a) && Array.isArray(b)) return [...a, ...b];
      if (operator === '%' && typeof a === 'string') return percentFormat(a, Array.isArray(b) ? b : [b]);
      if (operator !== '*') throw new Error(`it cannot work out text or a list ${operator} ${repr(b)}`);
      const times = a.length && Math.max(0, asNumber(b));
      this.checkLength(a.length * times);
      return typeof a === 'string' ? a.repeat(times) : Array.from({ length: times }, () => a).flatMap((items) => items);
    }
    if (operator === '*' && typeof b === 'string') return this.operate(operator, b, a);
    const result = arithmetic(asNumber(a), asNumber(b));
    if (!Number.isFinite(result)) throw new Error('it divides by zero, or overflows');
    const isFloat = operator === '/' || a instanceof Float || b instanceof Float || !Number.isInteger(result);
    return isFloat ? new Float(result) : result;
  }

  private call({ callee, args }: Call, scope: Scope, caller?: Callable): Value {
    const target = this.evaluate(callee, scope);
    if (typeof target !== 'function') {
      const name = callee.type === 'MemberExpression' ? callee.property : callee;
      throw new Error(`${name.type === 'Identifier' ? `"${name.value}"` : 'what it calls'} is not a function`);
    }
    const [positional, keywords] = this.argumentsOf(args, scope);
    return target(positional, caller ? keywords.set('caller', caller) : keywords);
  }

  private filter(filter: Name | Call, value: Value, scope: Scope): Value {
    if (filter.type === 'Identifier') return applyFilter(filter.value, [value]);
    const [positional, keywords] = this.argumentsOf(filter.args, scope);
    return applyFilter((filter.callee as Name).value, [value, ...positional], keywords);
  }

  private argumentsOf(args: Argument[], scope: Scope): [Value[], Dict] {
    const positional: Value[] = [];
    let keywords: Dict = new Map();
    for (const given of args) {
      if (given.type === 'KeywordArgumentExpression') keywords.set(given.key.value, this.evaluate(given.value, scope));
      else if (given.type === 'SpreadExpression') positional.push(...itemsOf(this.evaluate(given.argument, scope)));
      else if (given.type === 'KeywordSpreadExpression')
        keywords = dict([this.evaluate(given.argument, scope)], keywords);
      else positional.push(this.evaluate(given, scope));
    }
    return [positional, keywords];
  }

  private step(): void {
    if (++this.steps > this.limits.steps) throw new Error('it takes too many steps');
  }

  private checkLength(length: number): void {
    if (length > this.limits.length) throw new Error('it builds too long a text');
  }
}
