import { UnsupportedError } from '../../../protocol/errors';
import type { ConfigReader } from '../../formats/config-reader';
import type { Family } from './family';
import { gemma3 } from './gemma3';
import { gptNeox } from './gpt-neox';
import { gpt2 } from './gpt2';
import { llama, mistral, qwen2, qwen3 } from './llama';
import { diffLlama, flame, lab } from './other-attention';

const FAMILIES = [llama, mistral, qwen2, qwen3, gemma3, gpt2, gptNeox, diffLlama, flame, lab];

/** `name` is what the file at `path` calls its family. */
export function findFamily(name: string, path: string, matches: (family: Family) => boolean): Family {
  const family = FAMILIES.find(matches);
  if (family) return family;
  const known = FAMILIES.map((candidate) => candidate.name).join(', ');
  throw new UnsupportedError(
    `The model family "${name}" (${path}) is not supported. Supported: ${known}. For others, write a trace with the Python package.`,
  );
}

export function familyOf(json: ConfigReader): Family {
  const type = json.text('model_type');
  return findFamily(type, json.path, (family) => family.folder.modelTypes.includes(type));
}
