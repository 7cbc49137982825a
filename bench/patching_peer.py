"""TransformerLens's own sweep over all attention heads of GPT-2, on a model that is already loaded.

Usage: patching_peer.py FOLDER. Each line of input is JSON with `ids`, `againstIds`, `targetId` and `foilId`, and is
answered by a line with the time and the normalised scores by layer and head.
"""

from __future__ import annotations

import json
import sys
import time

import torch
from transformer_lens import HookedTransformer, HookedTransformerConfig, patching
from transformer_lens.pretrained.weight_conversions import convert_gpt2_weights
from transformers import AutoModelForCausalLM


def load(folder: str) -> HookedTransformer:
    """As `from_pretrained` would, with its usual processing of the weights, but from a folder."""
    source = AutoModelForCausalLM.from_pretrained(folder)
    sizes = source.config
    config = HookedTransformerConfig(
        n_layers=sizes.n_layer,
        d_model=sizes.n_embd,
        n_ctx=sizes.n_positions,
        d_head=sizes.n_embd // sizes.n_head,
        d_vocab=sizes.vocab_size,
        act_fn=sizes.activation_function,
        normalization_type="LNPre",
        device="cpu",
    )
    model = HookedTransformer(config)
    model.load_and_process_state_dict(convert_gpt2_weights(source, config))
    return model


def sweep(model: HookedTransformer, job: dict[str, torch.Tensor]) -> torch.Tensor:
    def lead(logits: torch.Tensor) -> torch.Tensor:
        return logits[0, -1, job["targetId"]] - logits[0, -1, job["foilId"]]

    logits, cache = model.run_with_cache(job["ids"][None])
    first, second = lead(logits), lead(model(job["againstIds"][None]))
    scores: torch.Tensor = patching.get_act_patch_attn_head_out_all_pos(
        model, job["againstIds"][None], cache, lambda patched: (lead(patched) - second) / (first - second)
    )
    return scores


def main() -> None:
    torch.set_grad_enabled(False)
    model = load(sys.argv[1])
    for line in sys.stdin:
        job = {name: torch.tensor(value) for name, value in json.loads(line).items()}
        started = time.perf_counter()
        scores = sweep(model, job)
        print(json.dumps({"seconds": time.perf_counter() - started, "heads": scores.tolist()}), flush=True)


if __name__ == "__main__":
    main()
