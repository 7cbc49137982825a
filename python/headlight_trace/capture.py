"""One forward pass that keeps each layer's queries and keys, through transformers' attention interface."""

from __future__ import annotations

import sys
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import torch
from transformers import AttentionInterface, AttentionMaskInterface, PreTrainedModel
from transformers.masking_utils import eager_mask

from .summaries import summarise_hidden

IMPLEMENTATION = "headlight"
CHECKED_ROWS = 8


class UnsupportedModelError(ValueError):
    """The model's attention cannot be recomputed from its queries and keys."""


@dataclass(frozen=True)
class Layer:
    queries: torch.Tensor  # float32 [tokens, heads, head_dim], after rotation
    keys: torch.Tensor  # float32 [tokens, kv_heads, head_dim]
    scale: float
    window: int | None
    softcap: float | None
    sinks: torch.Tensor | None  # float32 [heads]: a learned logit that joins each softmax and is then dropped

    def sizes(self) -> dict[str, Any]:
        sizes = {"heads": self.queries.shape[1], "kvHeads": self.keys.shape[1], "headDim": self.queries.shape[2]}
        return sizes if self.sinks is None else {**sizes, "sinks": self.sinks.tolist()}

    def rows(self, positions: torch.Tensor) -> torch.Tensor:
        """The weights that Headlight will compute for these rows, [heads, rows, tokens]."""
        keys = self.keys.repeat_interleave(self.queries.shape[1] // self.keys.shape[1], dim=1)
        scores = torch.einsum("qhd,khd->hqk", self.queries[positions], keys) * self.scale
        if self.softcap:
            scores = self.softcap * torch.tanh(scores / self.softcap)
        distance = positions[:, None] - torch.arange(len(keys))
        unseen = (distance < 0) | (distance >= (self.window or len(keys)))
        scores = scores.masked_fill(unseen, -torch.inf)
        if self.sinks is None:
            return scores.softmax(2)
        return torch.cat([scores, self.sinks[:, None, None].expand(-1, len(positions), 1)], dim=2).softmax(2)[..., :-1]


@dataclass(frozen=True)
class Capture:
    layers: list[Layer | None]  # None for a block without attention, such as a convolution or a recurrent one
    hidden: list[torch.Tensor]
    states: torch.Tensor  # the whole output of the block three quarters of the way through
    logits: torch.Tensor


def capture(model: PreTrainedModel, ids: torch.Tensor) -> Capture:
    """Runs `ids` [tokens] through the model, and leaves the model as it was."""
    family = model.config.model_type
    layers: dict[int, Layer] = {}
    hidden: list[torch.Tensor] = []
    states: list[torch.Tensor] = []
    blocks = _blocks(model)

    def attend(module: torch.nn.Module, query: torch.Tensor, key: torch.Tensor, *rest: Any, **options: Any) -> Any:
        eager = getattr(sys.modules[type(module).__module__], "eager_attention_forward", None)
        if eager is None:
            raise UnsupportedModelError(f"{family} has no eager attention to check a trace against.")
        output, weights = eager(module, query, key, *rest, **options)
        mask = rest[1] if len(rest) > 1 else options.get("attention_mask")
        layer = _describe(query, key, mask, options)
        _check(layer, weights, family)
        if len(hidden) in layers:
            raise UnsupportedModelError(f"Block {len(hidden)} of {family} has more than one attention.")
        layers[len(hidden)] = layer
        return output, None

    def observe(_block: torch.nn.Module, _inputs: object, output: torch.Tensor | tuple[torch.Tensor, ...]) -> None:
        rows = (output[0] if isinstance(output, tuple) else output)[0]
        hidden.append(summarise_hidden(rows))
        if len(hidden) == max(1, 3 * len(blocks) // 4):
            states.append(rows.float().cpu())

    AttentionInterface.register(IMPLEMENTATION, attend)
    AttentionMaskInterface.register(IMPLEMENTATION, eager_mask)
    with ExitStack() as undo, torch.no_grad():
        undo.callback(model.set_attn_implementation, model.config._attn_implementation)
        model.set_attn_implementation(IMPLEMENTATION)
        for block in blocks:
            undo.callback(block.register_forward_hook(observe).remove)
        logits = model(input_ids=ids[None].to(model.device), use_cache=False).logits[0]
    kinds = getattr(model.config.get_text_config(), "layer_types", None) or []
    attending = {index for index, kind in enumerate(kinds) if kind in ("full_attention", "sliding_attention")}
    if not layers or not attending <= layers.keys():
        raise UnsupportedModelError(
            f"Only {len(layers)} of the {len(blocks)} layers of {family} go through transformers' attention interface."
        )
    if len(hidden) != len(blocks):
        raise UnsupportedModelError(f"The blocks of {family} do not each run once.")
    if len({layer.softcap for layer in layers.values()}) > 1:
        raise UnsupportedModelError(f"The layers of {family} differ in their soft-capping.")
    return Capture([layers.get(index) for index in range(len(blocks))], hidden, states[0], logits)


def _blocks(model: PreTrainedModel) -> torch.nn.ModuleList:
    count = model.config.get_text_config().num_hidden_layers
    for module in model.get_decoder().modules():
        if isinstance(module, torch.nn.ModuleList) and len(module) == count:
            return module
    raise UnsupportedModelError(f"The {count} blocks of {model.config.model_type} were not found.")


def _describe(query: torch.Tensor, key: torch.Tensor, mask: torch.Tensor | None, options: dict[str, Any]) -> Layer:
    length = query.shape[2]
    # Not every family names its window, but the last row of the mask shows it.
    seen = length if mask is None else int((mask[0, 0, -1, :length] == 0).sum())
    return Layer(
        queries=query[0].transpose(0, 1).float().cpu(),
        keys=key[0].transpose(0, 1).float().cpu(),
        scale=float(options.get("scaling") or query.shape[3] ** -0.5),
        window=seen if seen < length else options.get("sliding_window"),
        softcap=options.get("softcap"),
        sinks=None if options.get("s_aux") is None else options["s_aux"].detach().float().cpu(),
    )


def _check(layer: Layer, weights: torch.Tensor, family: str) -> None:
    """Compares some rows with the model's own, so that a trace is never quietly wrong."""
    positions = torch.linspace(0, len(layer.keys) - 1, CHECKED_ROWS).long()
    gaps = (layer.rows(positions) - weights[0, :, positions].float().cpu()).abs()
    # Half-precision scores are rounded before the softmax, so single weights can be far off; their mean cannot.
    differs = gaps.max() > 1e-3 if weights.dtype == torch.float32 else gaps.sum(2).mean() > 0.1
    if differs:
        raise UnsupportedModelError(
            f"The attention of {family} is not a causal softmax of its queries and keys (weights differ by up to "
            f"{gaps.max():.3f}). Position biases and chunked masks cannot be traced."
        )
