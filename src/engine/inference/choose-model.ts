// Which of the two runs a model: our own decoder, or llama.cpp.

import { findLlama, LLAMA_ADVICE } from '../../platform/llama';
import { LLAMA_HOOK_POINTS } from '../../protocol/edits';
import { InputError, UnsupportedError } from '../../protocol/errors';
import type { Variant } from '../../protocol/messages';
import type { BackendName } from '../../protocol/report';
import { backendName } from '../backend/tfjs/runtime';
import { LlamaModel } from '../llama/model';
import type { LlamaNetwork } from '../llama/network';
import { locate } from '../model/locate';
import { Model } from '../model/model';
import { changesAttention } from '../transformer/attention/swap';
import type { Network } from '../transformer/network';

/** From here on llama.cpp is several times faster. Under it, exact numbers are worth more. */
const LARGE_PARAMETERS = 1e9;

export type AnyModel = Model | LlamaModel;
export type AnyNetwork = Network | LlamaNetwork;

/** `auto` takes llama.cpp, if it is installed, for large GGUF files and those that our decoder cannot run. */
export type Runtime = 'own' | 'llama' | 'auto';

export function openModel(path: string, runtime: Runtime): AnyModel {
  if (runtime === 'own') return new Model(path);
  const location = locate(path);
  if (location.kind !== 'gguf') {
    if (runtime === 'auto') return new Model(path);
    throw new InputError(
      `llama.cpp runs GGUF files, and ${location.path} is a Hugging Face folder. Use another backend.`,
    );
  }
  if (runtime === 'llama') return new LlamaModel(location);
  try {
    const model = new Model(path);
    // Reading it tells whether we know its scheme.
    void model.tokenizer;
    // Ollama's Gemma 3 files are a dialect that llama.cpp refuses, and it would not see an adapter's layer.
    const needsOwn = location.ollama && (location.ollama.adapters.length > 0 || /gemma/i.test(model.info.family));
    return model.info.parameters > LARGE_PARAMETERS && !needsOwn && findLlama() ? new LlamaModel(location) : model;
  } catch (error) {
    if (!(error instanceof UnsupportedError)) throw error;
    if (!findLlama()) throw new InputError(`${error.message} llama.cpp may run it: ${LLAMA_ADVICE}`);
    return new LlamaModel(location, error.message);
  }
}

/** llama.cpp takes no swap and no adapter, and edits at its own hook points alone. */
export function suitsLlama({ swap, adapter, edits = [] }: Variant): boolean {
  return !swap && adapter === undefined && edits.every(({ point }) => LLAMA_HOOK_POINTS.includes(point));
}

export function backendOf(model: AnyModel): BackendName {
  return model instanceof LlamaModel ? 'llama' : backendName();
}

/** Whether the variant gives any layer a mechanism that it did not have. */
export function swapsAttention(model: AnyModel, { swap }: Variant): boolean {
  return model instanceof Model && changesAttention(model.config, swap);
}
