// From a tensor's name in a safetensors file to its name in the decoder, whatever a trainer wrapped the model in.

/** What torch.compile, DDP, FSDP, activation checkpointing, Lightning and PEFT insert, at any depth. */
const INSERTED =
  /(?<=^|\.)(_orig_mod|module|_fsdp_wrapped_module|_checkpoint_wrapped_module|_forward_module|base_layer|modules_to_save(\.default)?)\./g;
/** The prefixes of transformers', PEFT's and TRL's wrapper classes. */
const WRAPPERS = /^((model|language_model|transformer|gpt_neox|base_model|pretrained_model)\.)+/;
/** Cached masks and angles, and state that is not a weight. */
const BUFFERS =
  /rotary_emb\.\w+$|\.(attn|attention)\.(masked_)?bias$|(^|\.)(_extra_state|position_ids|original_module\.\w+)$/;
/** Heads for other tasks than the next token, and the parts of a multimodal model that text never passes through. */
const OTHER_PARTS =
  /^((?!lm_head\.)\w+_heads?|score|classifier|critic|qa_outputs|mtp|vision_tower|visual|multi_modal_projector)\./;

/** Undefined for a tensor that has no part in predicting the next token. */
export function weightName(stored: string): string | undefined {
  const name = stored.replace(INSERTED, '').replace(WRAPPERS, '');
  return BUFFERS.test(name) || OTHER_PARTS.test(name) ? undefined : name;
}
