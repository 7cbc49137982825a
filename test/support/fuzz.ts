import fc from 'fast-check';
import { expect } from 'vitest';
import { InputError } from '../../src/protocol/errors';

export async function expectNoInternalError(open) {
  try {
    await open();
  } catch (error) {
    expect(error, error.stack).toBeInstanceOf(InputError);
  }
}

/** Overwrites a few of the first `reach` bytes, `numRuns` times. */
export function damage(original, reach, numRuns, open) {
  const edits = fc.array(fc.tuple(fc.nat(reach), fc.nat(255)), { minLength: 1, maxLength: 3 });
  const property = fc.asyncProperty(edits, (own) => {
    const bytes = Buffer.from(original);
    for (const [at, byte] of own) bytes[at] = byte;
    return expectNoInternalError(() => open(bytes));
  });
  return fc.assert(property, { numRuns });
}
