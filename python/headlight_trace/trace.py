"""A trace and its file. The layout is in Headlight's docs/formats.md."""

from __future__ import annotations

import json
import os
from dataclasses import dataclass
from pathlib import Path

import torch
from safetensors.torch import save_file

from .notebook import MIME_TYPE, publish

FORMAT = "headlight.trace"
VERSION = 1


@dataclass(frozen=True)
class Trace:
    description: dict[str, object]
    tensors: dict[str, torch.Tensor]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the trace. An existing file is replaced only once the new one is whole."""
        target = Path(path)
        temporary = target.with_name(f"{target.name}.{os.getpid()}.partial")
        metadata = {"format": FORMAT, "version": str(VERSION), "description": json.dumps(self.description)}
        try:
            save_file({name: tensor.contiguous() for name, tensor in self.tensors.items()}, temporary, metadata)
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)

    def __repr__(self) -> str:
        model = self.description.get("model")
        name = model.get("name") if isinstance(model, dict) else "a model"
        return f"<Trace of {name}, {len(self.tensors['ids'])} tokens>"

    def _repr_mimebundle_(self, **_options: object) -> dict[str, object]:
        """As a cell's result, a trace shows its views in VS Code with Headlight, and a line of text elsewhere."""
        hint = "VS Code with the Headlight extension shows its views here."
        return {MIME_TYPE: {"trace": publish(self.save)}, "text/plain": f"{self!r} {hint}"}
