// A few models to start with, beside the default, and what to run when the default cannot be had.

import { InputError } from '../protocol/errors';
import type { Job } from './job';
import { findByName } from './local-models';
import { DEFAULT_MODEL, fetchModel } from './pinned-models';

export interface CatalogueModel {
  label: string;
  /** On the hub. None is gated. */
  id: string;
  /** Roughly, of the files that the id alone stands for. */
  bytes: number;
  goodFor: string;
}

export const DEFAULT_GOOD_FOR = 'The quickest; the shipped detectors and gauge were trained on it';

/** In the order in which they stand in for the default: chat models first, and the smaller before the larger. */
export const CATALOGUE: CatalogueModel[] = [
  { label: 'Qwen3 0.6B', id: 'Qwen/Qwen3-0.6B-GGUF', bytes: 640e6, goodFor: 'Chat and tool calls in many languages' },
  {
    label: 'Llama 3.2 1B Instruct',
    id: 'bartowski/Llama-3.2-1B-Instruct-GGUF',
    bytes: 810e6,
    goodFor: 'Summaries, and answers from a passage',
  },
  {
    label: 'Qwen2.5 1.5B Instruct',
    id: 'Qwen/Qwen2.5-1.5B-Instruct-GGUF',
    bytes: 1.1e9,
    goodFor: 'The largest here, for facts, code and arithmetic',
  },
  {
    label: 'GPT-2',
    id: 'openai-community/gpt2',
    bytes: 550e6,
    goodFor: 'Well-studied circuits; it does not chat',
  },
];

/** The default model. If that cannot be fetched, a model of the catalogue that is already on this machine. */
export async function defaultOrStandIn(job: Job, warn: (warning: string) => void): Promise<string> {
  try {
    return await fetchModel(job);
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    for (const { id, label } of CATALOGUE) {
      const path = await findByName(id);
      if (!path) continue;
      warn(`${DEFAULT_MODEL.label} could not be fetched, so this uses ${label}, which is already on this machine.`);
      return path;
    }
    throw error;
  }
}
