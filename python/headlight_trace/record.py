"""From a prompt or a conversation to a trace."""

from __future__ import annotations

import re
from pathlib import PurePath

import torch
from transformers import GenerationConfig, PreTrainedModel, PreTrainedTokenizerBase

from .capture import capture
from .conversation import Messages, parse
from .summaries import summarise_logits
from .text import lay_out, piece_bytes, piece_text, prepare
from .trace import Trace

FINGERPRINT_WEIGHTS = 256
_NORMS_MINUS_ONE = re.compile(r"gemma[23]?(_|$)|qwen3_(5|next)")
_STORAGE = {torch.float32: "F32", torch.float16: "F16", torch.bfloat16: "BF16"}


def record(
    model: PreTrainedModel,
    tokenizer: PreTrainedTokenizerBase,
    prompt: str | None = None,
    *,
    messages: Messages | None = None,
    response: str | None = None,
    max_new_tokens: int = 0,
    system: str | None = None,
    raw: bool = False,
) -> Trace:
    """Traces a prompt, with a given `response`, with up to `max_new_tokens` greedy ones, or alone.

    `messages` is a conversation before the prompt, or in its place: OpenAI's list or request, or ShareGPT's. If its
    last turn is the assistant's, that turn is the response.

    The tokenizer's chat template applies unless `raw` is set. The model may be on any device.
    """
    conversation = parse(messages, prompt, system, response)
    templated = not raw and tokenizer.chat_template is not None
    if system is not None and messages is None and not templated:
        raise ValueError("A system prompt needs a chat template.")
    if (response is not None or conversation.answer) and max_new_tokens > 0:
        raise ValueError("Give a response or max_new_tokens, not both.")
    if max_new_tokens < 0:
        raise ValueError(f"max_new_tokens must be 0 or more, not {max_new_tokens}.")
    config = model.config.get_text_config()
    given = prepare(tokenizer, conversation, templated, keep_apart=messages is not None)
    context = getattr(config, "max_position_embeddings", 0)
    if 0 < context < len(given.ids) + max_new_tokens:
        raise ValueError(f"{len(given.ids)} tokens and {max_new_tokens} new ones exceed the context of {context}.")
    declared = model.generation_config.eos_token_id
    stops = {tokenizer.eos_token_id, *(declared if isinstance(declared, list) else [declared])} - {None}

    was_training = model.training
    model.eval()
    try:
        generated = _generate(model, given.ids, max_new_tokens, stops) if max_new_tokens else []
        ids = torch.tensor(given.ids + generated)
        run = capture(model, ids)
    finally:
        model.train(was_training)

    tensors = {"ids": ids.int(), "states": run.states, **summarise_logits(run.logits, ids)}
    for index, (layer, hidden) in enumerate(zip(run.layers, run.hidden, strict=True)):
        if layer:
            tensors |= {f"layers.{index}.queries": layer.queries, f"layers.{index}.keys": layer.keys}
        tensors[f"layers.{index}.hidden"] = hidden
    lookup = piece_bytes(tokenizer)
    # The description's own sizes are those of the first layer with the most heads.
    first = max((layer for layer in run.layers if layer), key=lambda layer: layer.queries.shape[1])
    sizes = [layer.sizes() if layer else None for layer in run.layers]
    is_uniform = first.sinks is None and all(own == first.sizes() for own in sizes)
    description: dict[str, object] = {
        "model": {
            "name": PurePath(model.name_or_path).name or config.model_type,
            "family": config.model_type,
            "storage": _STORAGE.get(model.dtype, str(model.dtype)),
            "parameters": model.num_parameters(),
            "layers": len(run.layers),
            "heads": first.queries.shape[1],
            "kvHeads": first.keys.shape[1],
            "width": config.hidden_size,
            "contextLength": context,
            "windows": [layer.window if layer else None for layer in run.layers],
        },
        **_fingerprint(model),
        "headDim": first.queries.shape[2],
        "scales": [layer.scale if layer else 0 for layer in run.layers],
        **({} if is_uniform else {"layers": sizes}),
        **({"softcap": first.softcap} if first.softcap else {}),
        "run": {
            "template": given.templated,
            "bos": given.ids[0] == tokenizer.bos_token_id,
            "response": "generated" if generated else "given" if conversation.answer else "none",
            "stop": ("end" if generated[-1] in stops else "length") if generated else None,
            "sampling": {"temperature": 0, "topP": 1, "seed": 0} if generated else None,
        },
        **lay_out(given, generated, stops, lookup),
        "pieces": {str(token_id): piece_text(lookup(token_id)) for token_id in tensors["top_ids"].unique().tolist()},
        "warnings": given.warnings,
    }
    return Trace(description, tensors)


def _fingerprint(model: PreTrainedModel) -> dict[str, object]:
    """A few weights by which Headlight tells whether a detector was trained for this model."""
    decoder = model.get_decoder()
    norms = [getattr(decoder, name) for name in ("norm", "ln_f", "final_layer_norm") if hasattr(decoder, name)]
    embeddings = model.get_input_embeddings().weight
    if not norms or getattr(norms[0], "weight", None) is None or norms[0].weight.is_meta or embeddings.is_meta:
        return {}
    norm = norms[0].weight[:FINGERPRINT_WEIGHTS].float() + bool(_NORMS_MINUS_ONE.match(model.config.model_type))
    embedding = embeddings[len(embeddings) // 2, :FINGERPRINT_WEIGHTS].float()
    return {"fingerprint": {"norm": norm.tolist(), "embedding": embedding.tolist()}}


def _generate(model: PreTrainedModel, prompt: list[int], limit: int, stops: set[int]) -> list[int]:
    """Plain greedy decoding, whatever penalties or beams the checkpoint suggests."""
    ids = torch.tensor([prompt], device=model.device)
    settings = GenerationConfig(
        max_new_tokens=limit,
        do_sample=False,
        num_beams=1,
        repetition_penalty=1.0,
        eos_token_id=sorted(stops) or None,
        pad_token_id=min(stops, default=0),
    )
    written: list[int] = model.generate(ids, settings, attention_mask=torch.ones_like(ids))[0].tolist()
    return written[len(prompt) :]
