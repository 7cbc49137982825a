// What a trace keeps of a position's logits. They arrive in slices of the vocabulary and are never held whole.

import type { Token } from '../../protocol/report';
import { anyArena } from '../backend/wasm/heap';
import { rounded } from '../core/numbers';
import { notFinite } from './residual-stats';

const TOP_TOKENS = 5;

export interface Prediction {
  /** In nats. */
  entropy: number;
  /** The likeliest next tokens, best first. */
  top: { id: number; logprob: number }[];
  /** Of the token that did come next; NaN while there is none. */
  logprob: number;
}

const RECORD_LENGTH = 3 + 2 * TOP_TOKENS;

interface Running {
  peak: number;
  /** Sums of e^z and z e^z, with z = logit - peak. */
  mass: number;
  moment: number;
  top: { id: number; logit: number }[];
  target: number;
}

export class PredictionReader {
  private readonly rows: Running[];

  /** `targets` has each row's next token, or -1. */
  constructor(private readonly targets: readonly number[]) {
    this.rows = targets.map(() => ({ peak: -Infinity, mass: 0, moment: 0, top: [], target: NaN }));
  }

  /** Reads logits [rows x slice], whose first column is token `offset`. */
  read(logits: Float32Array, offset: number): void {
    const arena = anyArena().begin();
    const width = logits.length / this.rows.length;
    const address = arena.stage(8 * this.rows.length * RECORD_LENGTH);
    arena.run('summariseLogits', this.rows.length, arena.stageCopy(logits), width, TOP_TOKENS, address);
    const records = arena.doubles(address, this.rows.length * RECORD_LENGTH);
    this.rows.forEach((row, index) => {
      const start = index * RECORD_LENGTH;
      const [peak, mass, moment] = [records[start]!, records[start + 1]!, records[start + 2]!];
      if (!Number.isFinite(peak + moment)) throw notFinite('in its logits');
      // Both parts move to the higher of their two peaks.
      const higher = Math.max(peak, row.peak);
      const [old, fresh] = [row.mass > 0 ? row.peak - higher : 0, peak - higher];
      row.moment = Math.exp(old) * (row.moment + old * row.mass) + Math.exp(fresh) * (moment + fresh * mass);
      row.mass = Math.exp(old) * row.mass + Math.exp(fresh) * mass;
      row.peak = higher;
      for (let at = start + 3; at < start + RECORD_LENGTH && records[at]! >= 0; at += 2) {
        const logit = records[at + 1]!;
        const place = row.top.findLastIndex((other) => other.logit >= logit) + 1;
        if (place === TOP_TOKENS) break;
        row.top.splice(place, 0, { id: offset + records[at]!, logit });
        if (row.top.length > TOP_TOKENS) row.top.pop();
      }
      const column = this.targets[index]! - offset;
      if (column >= 0 && column < width) row.target = logits[index * width + column]!;
    });
  }

  /** The logarithm of a row's softmax denominator. */
  logSumExp(index: number): number {
    const { peak, mass } = this.rows[index]!;
    return peak + Math.log(mass);
  }

  finish(): Prediction[] {
    return this.rows.map(({ mass, moment, top, target }, index) => ({
      entropy: Math.log(mass) - moment / mass,
      top: top.map(({ id, logit }) => ({ id, logprob: logit - this.logSumExp(index) })),
      logprob: target - this.logSumExp(index),
    }));
  }
}

export function alternativesOf(top: Prediction['top'], textOf: (id: number) => string): Token['alternatives'] {
  return top.map(({ id, logprob }) => ({ id, text: textOf(id), probability: rounded(Math.exp(logprob), 4) }));
}
