"""TransformerLens's own sweep over all attention heads of GPT-2, on a model that is already loaded.

Usage: patching_peer.py FOLDER. Each line of input is JSON with `ids`, `againstIds`, `targetId` and `foilId`, and is
answered by a line with the time and the normalised scores by layer and head.
"""

from __future__ import annotations

import json
import sys
import time

import torch
from transformer_lens import patching
from transformer_lens.model_bridge import TransformerBridge
from transformers import AutoModelForCausalLM, AutoTokenizer


def load(folder: str) -> TransformerBridge:
    source = AutoModelForCausalLM.from_pretrained(folder, attn_implementation="eager")
    model = TransformerBridge.boot_transformers(
        folder, hf_model=source, tokenizer=AutoTokenizer.from_pretrained(folder), device="cpu"
    )
    # It gives the hooks the names that the sweep asks for.
    model.enable_compatibility_mode(no_processing=True, disable_warnings=True)
    return model


def sweep(model: TransformerBridge, job: dict[str, torch.Tensor]) -> torch.Tensor:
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
