// Twins: two given answers that differ only in the words that make one right and the other wrong.
//
// The files in `texts/` have a line for each prompt, `prompt = answer`, in which `[right|wrong]` marks the difference. An
// answer without a mark has no twin. `> ` starts the passage for the lines below it, and `# ` names their kind. In an
// answer, `\n` is a line break and `~` a backtick.

import { pick, seededRandom, seedOf } from '../../core/random';
import type { ResponseRow } from './dataset';
import { promptOf } from './prompt-templates';

/** Starts the name of a kind, and of its groups, that training never sees. */
export const HELD_OUT = 'held out: ';

const MARK = /\[([^[\]|]*)\|([^[\]|]*)\]/g;

export interface Item {
  kind: string;
  group: string;
  question: string;
  context?: string;
  /** With `[right|wrong]` marks. */
  answer: string;
}

export function parseItems(text: string): Item[] {
  let kind = '';
  let context: string | undefined;
  return text
    .trim()
    .split('\n')
    .flatMap((line): Item[] => {
      if (line.startsWith('# ')) kind = line.slice(2);
      else if (line.startsWith('> ')) context = line.slice(2);
      else {
        const at = line.indexOf(' = ');
        const question = line.slice(0, at);
        const answer = line
          .slice(at + 3)
          .replaceAll('\\n', '\n')
          .replaceAll('~', '`');
        return [{ kind, group: `${kind} ${context ?? question}`, question, context, answer }];
      }
      return [];
    });
}

/** The ways in which people put an answer after a prompt when no chat template does: [prompt's form, answer's start]. */
const RAW_FORMS: [(question: string) => string, string][] = [
  [(q) => `Question: ${q}\nAnswer:`, ' '],
  [(q) => `Question: ${q}\nAnswer:`, ' '],
  [(q) => `Q: ${q}\nA:`, ' '],
  [(q) => q, ' '],
  [(q) => q, ' '],
  [(q) => `${q}\n`, ''],
  [(q) => `${q}\n`, ''],
  [(q) => `${q}\n\n`, ''],
  [(q) => q, ''],
];

/** The prompt, and what the answer starts with. Questions about one passage share a form, and so its prefill. */
function frame({ group, question, context }: Item, templated: boolean): [prompt: string, start: string] {
  const random = seededRandom(seedOf(group));
  const passage = context === undefined ? '' : context + pick([' ', '\n', '\n\n'], random);
  if (!templated) {
    const [form, start] = pick(RAW_FORMS, random);
    return [passage + form(question), start];
  }
  const isPlain = random() < 0.6 || (context === undefined && !/^(Wh|How many|In wh).*\?$/.test(question));
  const row = { kind: 'question' as const, id: '', group, question, context, answers: [] };
  return [isPlain ? passage + question : promptOf(row, true), ''];
}

/** The right answer, then the wrong one if there is a mark. */
export function rowsOf(item: Item, id: string, templated: boolean): ResponseRow[] {
  const [prompt, start] = frame(item, templated);
  const marked = start + item.answer;
  const common = { kind: 'response' as const, group: item.group, prompt };
  const right = { ...common, id, response: marked.replace(MARK, '$1'), spans: [], label: 0 };
  const spans = [...marked.matchAll(MARK)].map(({ index, 2: wrong = '' }): [number, number] => {
    const from = marked.slice(0, index).replace(MARK, '$2').length;
    return [from + wrong.search(/\S/), from + wrong.length];
  });
  if (spans.length === 0) return [right];
  return [right, { ...common, id: `${id}-wrong`, response: marked.replace(MARK, '$2'), spans, label: 1 }];
}
