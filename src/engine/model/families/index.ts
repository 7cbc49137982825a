import { UnsupportedError } from '../../../protocol/errors';
import type { ConfigReader } from '../../formats/config-reader';
import type { Family } from './family';
import { gemma2 } from './gemma2';
import { gemma3 } from './gemma3';
import { gptNeox } from './gpt-neox';
import { gpt2 } from './gpt2';
import { llama, mistral, qwen2, qwen3 } from './llama';
import { olmo } from './olmo';
import { diffLlama, flame, lab } from './other-attention';
import { phi3 } from './phi3';

const FAMILIES = [llama, mistral, qwen2, qwen3, gemma2, gemma3, phi3, olmo, gpt2, gptNeox, diffLlama, flame, lab];

/** `name` is what the file at `path` calls its family. */
export function findFamily(name: string, path: string, matches: (family: Family) => boolean): Family {
  const family = FAMILIES.find(matches);
  if (family) return family;
  const known = FAMILIES.map((candidate) => candidate.name).join(', ');
  throw new UnsupportedError(
    `The model family "${name}" (${path}) is not supported. Supported: ${known}. Others run on llama.cpp as GGUF files, or give a trace through the Python package.`,
  );
}

export function familyOf(json: ConfigReader): Family {
  const type = json.text('model_type');
  return findFamily(type, json.path, (family) => family.folder.modelTypes.includes(type));
}

/** Of a multimodal wrapper, the language model inside. Gemma 3 has defaults of its own for that, and unwraps itself. */
export function textConfig(json: ConfigReader): ConfigReader {
  const inner = json.section('text_config');
  return inner.has('model_type') && json.get('model_type') !== 'gemma3' ? inner : json;
}
