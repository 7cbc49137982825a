"""The peers of the benchmark: transformers with every attention map, and llama.cpp with nothing traced.

Usage: peer.py transformers|llama.cpp MODEL.gguf. Each line of input is JSON with `ids` and `newTokens`, and is answered
by a line with the time to read the prompt, the time per new token, and the peak memory so far.
"""

from __future__ import annotations

import json
import os
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

Measurement = dict[str, float]
Runner = Callable[[list[int], int], Measurement]


def transformers_runner(path: Path) -> Runner:
    """What a researcher would write: float32, eager attention, `output_attentions`, and diagnostics in torch."""
    import torch
    from transformers import AutoModelForCausalLM

    torch.set_grad_enabled(False)
    model = AutoModelForCausalLM.from_pretrained(
        path.parent, gguf_file=path.name, dtype=torch.float32, attn_implementation="eager"
    )

    def diagnose(output: Any, ids: torch.Tensor) -> float:
        """Computes the diagnostics of Headlight's report, and returns the sink rate."""
        length = ids.shape[1]
        rows_from = torch.arange(length, 0, -1)
        sinks = []
        for weights in (layer[0] for layer in output.attentions):
            received = weights.sum(1) / rows_from
            sinks.append(received[:, 0])
            (received - weights.diagonal(dim1=1, dim2=2)).topk(min(10, length))
            torch.special.entr(weights).sum(2).mean(1)
            (weights <= 1e-5).sum((1, 2))
        for hidden in (layer[0].double() for layer in output.hidden_states[1:]):
            centred = hidden - hidden.mean()
            (centred**4).mean() / (centred**2).mean() ** 2
            hidden.aminmax()
            hidden.abs().median()
            hidden.abs().topk(8)
        logprobs = output.logits[0].log_softmax(-1)
        logprobs[:-1].gather(1, ids[0, 1:, None])
        logprobs.topk(5)
        (logprobs.exp() * logprobs).sum(1)
        return float((torch.stack(sinks) > 0.3).float().mean())

    def run(prompt: list[int], new_tokens: int) -> Measurement:
        traced = {"output_attentions": True, "output_hidden_states": True}
        ids = torch.tensor([prompt])
        started = time.perf_counter()
        output = model(ids, **traced)
        sink_rate = diagnose(output, ids)
        read = time.perf_counter()
        kept = []
        for _ in range(new_tokens):
            output = model(output.logits[:, -1:].argmax(-1), past_key_values=output.past_key_values, **traced)
            kept.append((output.attentions, output.hidden_states))
        return {
            "seconds": read - started,
            "tokenSeconds": (time.perf_counter() - read) / max(1, new_tokens),
            "sinkRate": sink_rate,
        }

    return run


def llama_cpp_runner(path: Path) -> Runner:
    from llama_cpp import Llama

    threads = os.cpu_count()
    model = Llama(str(path), n_ctx=2304, n_threads=threads, n_threads_batch=threads, verbose=False)

    def run(prompt: list[int], new_tokens: int) -> Measurement:
        model.reset()
        started = time.perf_counter()
        tokens = model.generate(prompt, temp=0)
        next(tokens)
        read = time.perf_counter()
        for _ in range(new_tokens):
            next(tokens)
        return {"seconds": read - started, "tokenSeconds": (time.perf_counter() - read) / max(1, new_tokens)}

    return run


def main() -> None:
    peer, model = sys.argv[1:]
    run = {"transformers": transformers_runner, "llama.cpp": llama_cpp_runner}[peer](Path(model))
    unit = 1 if sys.platform == "darwin" else 1024
    for line in sys.stdin:
        job = json.loads(line)
        measured = run(job["ids"], job["newTokens"])
        print(
            json.dumps(measured | {"peakBytes": unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss}), flush=True
        )


if __name__ == "__main__":
    main()
