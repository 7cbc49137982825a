// The question "why this token and not that one?" as a number: the target's logit minus the foil's.

import type { Contrast, ContrastOptions } from '../../protocol/causal';
import { InputError } from '../../protocol/errors';
import { plural } from '../../protocol/format';
import type { Run } from '../../protocol/messages';
import { answerRange } from '../../protocol/tokens';
import { dot, largestIndices, logSumExp, requireWhole, rounded } from '../core/numbers';
import { modelSource } from '../inference/runs';
import type { Tokenizer } from '../text/tokenizer';
import { pieceText } from '../text/transcript';
import type { Network } from '../transformer/network';

/** How far down the likeliest tokens a foil is looked for. */
const FOIL_DEPTH = 50;

export type Rivals = Omit<Contrast, 'metric'>;

/** The position to explain. The row before it predicts it. */
export function tokenOf({ source, report }: Run, { token }: ContrastOptions): number {
  const { length } = modelSource(source).ids;
  return requireWhole('The token', token ?? answerRange(report)?.first ?? length, 1, length);
}

export function showTokens(tokenizer: Tokenizer, ids: readonly number[]): string {
  return ids.map((id) => pieceText(tokenizer.bytes(id))).join('|');
}

/** The token that spells a text. Encoding it would not do: SentencePiece adds a space of its own. */
function idOf(tokenizer: Tokenizer, vocabSize: number, role: string, given: string | number): number {
  if (typeof given === 'number') return requireWhole(`The ${role}'s id`, given, 0, vocabSize - 1);
  if (given === '') throw new InputError(`The ${role} is empty.`);
  const wanted = Buffer.from(given);
  const spells = (id: number): boolean => wanted.equals(tokenizer.bytes(id));
  const encoded = tokenizer.encode(given);
  const usual = [...encoded, ...tokenizer.encode(given.trimStart())].find(spells);
  if (usual !== undefined) return usual;
  // From the end, since byte tokens come first and a piece of the same spelling is the one in use.
  for (let id = vocabSize - 1; id >= 0; id--) if (spells(id)) return id;
  const spaced = tokenizer.encode(` ${given}`);
  const advice = spaced.length === 1 ? `With a space before it, " ${given}" is one.` : 'Give the first of them.';
  throw new InputError(
    `The ${role} "${given}" is ${plural(encoded.length, 'token')}, ${showTokens(tokenizer, encoded)}, and must be one. ${advice}`,
  );
}

/** The same word in another case or spacing, or the start of it. Among marks, only another spacing. */
export function isRespelling(a: string, b: string): boolean {
  const [first, second] = [a, b].map((text) => text.normalize('NFKD').replace(/\p{M}/gu, '').trim().toLowerCase()) as [
    string,
    string,
  ];
  const areWords = /^\p{L}+$/u.test(first + second) && first !== '' && second !== '';
  return first === second || (areWords && (first.startsWith(second) || second.startsWith(first)));
}

/** `logits` predict position `token` of `ids`. */
export function chooseRivals(
  tokenizer: Tokenizer,
  ids: readonly number[],
  token: number,
  logits: Float32Array,
  { target, foil }: ContrastOptions,
): Rivals {
  const textOf = (id: number): string => pieceText(tokenizer.bytes(id));
  const likeliest = largestIndices(logits, FOIL_DEPTH);
  const targetId =
    target === undefined ? (ids[token] ?? likeliest[0]!) : idOf(tokenizer, logits.length, 'target', target);
  const others = likeliest.filter((id) => id !== targetId);
  const foilId =
    foil === undefined
      ? (others.find((id) => !isRespelling(textOf(id), textOf(targetId))) ?? others[0]!)
      : idOf(tokenizer, logits.length, 'foil', foil);
  if (foilId === targetId) throw new InputError(`The target and the foil are the same token, "${textOf(foilId)}".`);
  return { token, target: textOf(targetId), foil: textOf(foilId), targetId, foilId };
}

export function probabilityOf(logits: Float32Array, id: number, logZ = logSumExp(logits)): number {
  return rounded(Math.exp(logits[id]! - logZ), 4);
}

/** The metric from the final norm's output, by two rows of the unembedding. */
export class LogitDifference {
  private readonly rows: { weights: Float32Array; bias: number }[];
  private readonly cap: number | undefined;

  constructor({ output, config }: Network, { targetId, foilId }: Rivals) {
    this.rows = [targetId, foilId].map((id) => ({ weights: output.matrix.gather([id]), bias: output.bias?.[id] ?? 0 }));
    this.cap = config.logitSoftcap;
  }

  at(state: Float32Array): number {
    const [target, foil] = this.uncapped(state).map((logit) =>
      this.cap ? this.cap * Math.tanh(logit / this.cap) : logit,
    );
    return target! - foil!;
  }

  /** Its gradient. With `frozen`, a soft cap counts as a fixed factor, so that parts sum to the metric. */
  direction(state: Float32Array, frozen: boolean): Float32Array {
    const [target, foil] = this.uncapped(state).map((logit) => {
      const x = this.cap ? logit / this.cap : 0;
      return x === 0 ? 1 : frozen ? Math.tanh(x) / x : 1 - Math.tanh(x) ** 2;
    });
    return this.rows[0]!.weights.map((weight, at) => target! * weight - foil! * this.rows[1]!.weights[at]!);
  }

  private uncapped(state: Float32Array): number[] {
    return this.rows.map(({ weights, bias }) => dot(weights, state) + bias);
  }
}
