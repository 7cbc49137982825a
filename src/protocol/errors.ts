/** A fault in what the user gave us. The message is one line that names the cause; no stack trace is shown. */
export class InputError extends Error {
  override readonly name = 'InputError';
}

/** A sound model that our own decoder or tokenizer cannot run, and that llama.cpp perhaps can. */
export class UnsupportedError extends InputError {}

export class CancelledError extends Error {
  override readonly name = 'CancelledError';

  constructor() {
    super('Cancelled.');
  }
}

export const NEEDS_MODEL = 'This needs the model, and a trace file holds only what the model did.';

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
