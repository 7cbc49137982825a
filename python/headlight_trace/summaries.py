"""The few numbers that a trace keeps of hidden states and of logits."""

from __future__ import annotations

import torch

TOP_CHANNELS = 8
TOP_TOKENS = 5
ROWS_AT_ONCE = 256


def summarise_hidden(hidden: torch.Tensor) -> torch.Tensor:
    """[tokens, width] to float64 [tokens, 23]: sums of x to x^4, min, max, median magnitude, 8 x (channel, value)."""
    x = hidden.cpu().double()
    channels = x.abs().topk(TOP_CHANNELS).indices
    pairs = torch.stack([channels.double(), x.gather(1, channels)], dim=2).flatten(1)
    scalars = [*((x**power).sum(1) for power in range(1, 5)), x.amin(1), x.amax(1), x.abs().median(1).values]
    return torch.cat([torch.stack(scalars, dim=1), pairs], dim=1)


def summarise_logits(logits: torch.Tensor, ids: torch.Tensor) -> dict[str, torch.Tensor]:
    """What each position but the last expected to come next. `logits` is [tokens, vocabulary]."""
    parts = []
    for rows, targets in zip(logits[:-1].split(ROWS_AT_ONCE), ids[1:].split(ROWS_AT_ONCE), strict=True):
        logprobs = rows.float().log_softmax(1)
        top = logprobs.topk(TOP_TOKENS)
        chosen = logprobs.gather(1, targets.to(logprobs.device)[:, None])[:, 0]
        parts.append((chosen, torch.special.entr(logprobs.exp()).sum(1), top.indices.int(), top.values))
    names = ("logprobs", "entropies", "top_ids", "top_logprobs")
    return {name: torch.cat(column).cpu() for name, column in zip(names, zip(*parts, strict=True), strict=True)}
