// Renders a chat template. It is a program from the model's author, so its steps, its values and its time are limited.

import { Environment, Interpreter, Template } from '@huggingface/jinja';
import { runInNewContext } from 'node:vm';
import { InputError, messageOf } from '../../protocol/errors';

/** Real templates take a few hundred steps, and add a few thousand characters. */
const MAX_STEPS = 200_000;
const MAX_ADDED = 50_000;
/** For what one step can take. */
const MILLISECONDS = 1000;

export interface Message {
  role: 'system' | 'user';
  content: string;
}

class LimitedInterpreter extends Interpreter {
  private steps = 0;

  constructor(
    environment: Environment,
    private readonly longest: number,
  ) {
    super(environment);
  }

  override evaluate(...given: Parameters<Interpreter['evaluate']>): ReturnType<Interpreter['evaluate']> {
    if (++this.steps > MAX_STEPS) throw new Error('it takes too many steps');
    const result = super.evaluate(...given);
    const value: unknown = result.value;
    if ((typeof value === 'string' || Array.isArray(value)) && value.length > this.longest)
      throw new Error('it builds too long a text');
    return result;
  }
}

/** What the library gives its own interpreter, with a limit on `range`. */
const GLOBALS = {
  ...{ true: true, True: true, false: false, False: false, none: null, None: null },
  raise_exception(message: string): never {
    throw new Error(message);
  },
  strftime_now: (format: string): string => new Template('{{ strftime_now(format) }}').render({ format }),
  range(first: number, last?: number, step = 1): number[] {
    const [start, end] = last === undefined ? [0, first] : [first, last];
    const length = Math.ceil((end - start) / step);
    if (!(length <= MAX_ADDED)) throw new Error('it asks for too long a range');
    return Array.from({ length }, (_, at) => start + at * step);
  },
};

export function renderChat(source: string, messages: Message[], tokens: { bos: string; eos: string }): string {
  const variables = {
    ...GLOBALS,
    messages,
    add_generation_prompt: true,
    tools: null,
    documents: null,
    bos_token: tokens.bos,
    eos_token: tokens.eos,
  };
  // Escaping a message as JSON can make it six times as long.
  const longest = messages.reduce((total, { content }) => total + 6 * content.length, MAX_ADDED);
  const run = (): string => {
    const environment = new Environment();
    for (const [name, value] of Object.entries(variables)) environment.set(name, value);
    return new LimitedInterpreter(environment, longest).run(new Template(source).parsed).value as string;
  };
  try {
    // The context is here only for its time limit.
    return runInNewContext('run()', { run }, { timeout: MILLISECONDS }) as string;
  } catch (error) {
    const cause = messageOf(error).replace(/\s+/g, ' ').slice(0, 200);
    throw new InputError(`The model's chat template failed (${cause}). Analyse the prompt raw to skip it.`);
  }
}
