// What a trace keeps of a position's logits. They arrive in slices of the vocabulary and are never held whole.

import { anyBank } from '../backend/heap';
import { notFinite } from './hidden-summary';

export const TOP_TOKENS = 5;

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
    const bank = anyBank().begin();
    const width = logits.length / this.rows.length;
    const address = bank.stage(8 * this.rows.length * RECORD_LENGTH);
    bank.run('summariseLogits', this.rows.length, bank.stageCopy(logits), width, TOP_TOKENS, address);
    this.rows.forEach((row, index) => {
      const record = bank.doubles(address + 8 * index * RECORD_LENGTH, RECORD_LENGTH);
      const [peak, mass, moment] = [record[0]!, record[1]!, record[2]!];
      if (!Number.isFinite(peak + moment)) throw notFinite('in its logits');
      const higher = Math.max(peak, row.peak);
      const parts = row.mass > 0 ? [{ ...row }, { peak, mass, moment }] : [{ peak, mass, moment }];
      Object.assign(row, { peak: higher, mass: 0, moment: 0 });
      for (const part of parts) {
        const shift = part.peak - higher;
        row.mass += Math.exp(shift) * part.mass;
        row.moment += Math.exp(shift) * (part.moment + shift * part.mass);
      }
      for (let at = 3; at < RECORD_LENGTH && record[at]! >= 0; at += 2)
        row.top.push({ id: offset + record[at]!, logit: record[at + 1]! });
      row.top = row.top.sort((a, b) => b.logit - a.logit).slice(0, TOP_TOKENS);
      const column = this.targets[index]! - offset;
      if (column >= 0 && column < width) row.target = logits[index * width + column]!;
    });
  }

  /** The logarithm of a row's softmax denominator. */
  normaliser(index: number): number {
    const { peak, mass } = this.rows[index]!;
    return peak + Math.log(mass);
  }

  finish(): Prediction[] {
    return this.rows.map(({ mass, moment, top, target }, index) => ({
      entropy: Math.log(mass) - moment / mass,
      top: top.map(({ id, logit }) => ({ id, logprob: logit - this.normaliser(index) })),
      logprob: target - this.normaliser(index),
    }));
  }
}
