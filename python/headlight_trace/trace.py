"""A trace and its file. The layout is in Headlight's docs/formats.md."""

from __future__ import annotations

import json
import os
from dataclasses import dataclass
from pathlib import Path

import torch
from safetensors.torch import save_file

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
