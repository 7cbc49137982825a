import { InputError } from '../../../protocol/errors';
import type { Family } from './family';
import { gemma3 } from './gemma3';
import { gptNeox } from './gpt-neox';
import { gpt2 } from './gpt2';
import { llama, mistral, qwen2, qwen3 } from './llama';

const FAMILIES = [llama, mistral, qwen2, qwen3, gemma3, gpt2, gptNeox];

/** `name` is what the file at `path` calls its family. */
export function findFamily(name: string, path: string, matches: (family: Family) => boolean): Family {
  const family = FAMILIES.find(matches);
  if (family) return family;
  const known = FAMILIES.map((candidate) => candidate.name).join(', ');
  throw new InputError(
    `The model family "${name}" (${path}) is not supported. Supported: ${known}. For others, write a trace with the Python package.`,
  );
}
