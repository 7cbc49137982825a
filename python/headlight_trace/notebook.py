"""Shows a trace in a notebook cell's output, in VS Code.

A trace is too large for a notebook's file. It goes to Headlight's cache, and the output holds only its name.
"""

from __future__ import annotations

import os
import sys
import uuid
from collections.abc import Callable
from pathlib import Path

MIME_TYPE = "application/vnd.headlight.trace+json"
KEPT_BYTES = 2 * 10**9


def folder() -> Path:
    """Where the extension looks, by the same rules as its own cache."""
    xdg, local = os.environ.get("XDG_CACHE_HOME", ""), os.environ.get("LOCALAPPDATA", "")
    if Path(xdg).is_absolute():
        cache = Path(xdg)
    elif os.name == "nt" and local:
        cache = Path(local)
    else:
        cache = Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
    return cache / "headlight" / "notebook-traces"


def publish(save: Callable[[Path], None]) -> str:
    """Saves a trace in the cache, drops the oldest ones beyond `KEPT_BYTES`, and returns its name."""
    name = uuid.uuid4().hex
    folder().mkdir(parents=True, exist_ok=True)
    own = folder() / f"{name}.safetensors"
    save(own)
    total = own.stat().st_size
    try:
        others = sorted(set(folder().glob("*.safetensors")) - {own}, key=lambda path: -path.stat().st_mtime)
        for path in others:
            total += path.stat().st_size
            if total > KEPT_BYTES:
                path.unlink()
    except OSError:
        pass  # Another kernel is tidying too, or the extension has the file open.
    return name
