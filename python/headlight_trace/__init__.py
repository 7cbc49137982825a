"""Writes a Headlight trace from a transformers causal language model.

import headlight_trace
trace = headlight_trace.record(model, tokenizer, "Who wrote Middlemarch?", max_new_tokens=32)
trace.save("middlemarch.safetensors")
trace  # as the result of a notebook cell in VS Code, it shows its views
"""

from .capture import UnsupportedModelError
from .record import record
from .trace import Trace

__all__ = ["Trace", "UnsupportedModelError", "record"]
