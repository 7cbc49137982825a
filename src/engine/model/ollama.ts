// What Ollama keeps beside a GGUF file, and what its own converter leaves out of one.

import type { OllamaModel } from '../../platform/ollama-store';
import { readTextFile } from '../../platform/text-file';
import { messageOf } from '../../protocol/errors';
import { ConfigReader } from '../formats/config-reader';
import { ggufTokenizer } from '../text/gguf-tokenizer';
import { jinjaFromGo } from '../text/go-template';
import type { Tokenizer } from '../text/tokenizer';
import { isFromOllama } from './families/gemma3';

/** Gemma's turns. It has no system role, so a system prompt opens the first of the user's. */
const GEMMA_TEMPLATE =
  "{% for m in messages %}{% if loop.first or loop.previtem.role != 'system' %}" +
  "<start_of_turn>{{ 'model' if m.role == 'assistant' else 'user' }}\n{% endif %}{{ m.content | trim }}" +
  "{{ '\\n\\n' if m.role == 'system' else '<end_of_turn>\\n' }}{% endfor %}" +
  '{% if add_generation_prompt %}<start_of_turn>model\n{% endif %}';

/** The file's own template comes first, as it is the one that the model's authors wrote. */
export function tokenizerWithLayers(
  metadata: ConfigReader,
  layers: OllamaModel | undefined,
  tokenizer = ggufTokenizer(metadata),
): Tokenizer {
  const warnings = [...tokenizer.warnings];
  const isOneToken = (text: string): boolean => /^[<[].*[>\]]$/.test(text) && tokenizer.encode(text).length === 1;
  let template = tokenizer.chatTemplate;
  if (template === undefined && layers?.template) {
    const source = readTextFile(layers.template);
    try {
      if (!/^\s*\{\{-?\s*\.Prompt\s*-?\}\}\s*$/.test(source)) template = jinjaFromGo(source);
    } catch (error) {
      warnings.push(
        `The template of ${layers.name} cannot be read (${messageOf(error)}), so this chat model runs raw.`,
      );
    }
  } else if (
    template === undefined &&
    !layers &&
    isFromOllama(metadata.under('gemma3.')) &&
    isOneToken('<start_of_turn>')
  ) {
    template = GEMMA_TEMPLATE;
    warnings.push(
      "This file from Ollama has no chat template, so Gemma's was used. For a base model, analyse the prompt raw.",
    );
  }
  const system = layers?.system && JSON.stringify(readTextFile(layers.system));
  const withSystem = (source: string | undefined): string | undefined =>
    source && system
      ? `{% if messages[0].role != 'system' %}{% set messages = [{'role': 'system', 'content': ${system}}] + messages %}{% endif %}\n${source}`
      : source;
  const stops = layers?.params ? ConfigReader.fromJson(layers.params).texts('stop', []) : [];
  return {
    ...tokenizer,
    chatTemplate: withSystem(template),
    toolTemplate: withSystem(tokenizer.toolTemplate),
    stops: new Set([...tokenizer.stops, ...stops.filter(isOneToken).flatMap((text) => tokenizer.encode(text))]),
    warnings,
  };
}
