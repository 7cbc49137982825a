"""A trace as a notebook cell's result."""

import json
import os
from pathlib import Path

import pytest
import torch
from headlight_trace import Trace, notebook
from safetensors.torch import load_file

TRACE = Trace({"model": {"name": "tiny"}}, {"ids": torch.arange(3)})


def test_the_output_names_a_whole_trace_in_the_cache(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    bundle = json.loads(json.dumps(TRACE._repr_mimebundle_(include=None, exclude=None)))
    manifest = json.loads((Path(__file__).parents[2] / "package.json").read_text(encoding="utf-8"))
    (mime_type,) = manifest["contributes"]["notebookRenderer"][0]["mimeTypes"]
    path = tmp_path / "headlight" / "notebook-traces" / f"{bundle[mime_type]['trace']}.safetensors"
    assert load_file(path)["ids"].tolist() == [0, 1, 2]
    assert "tiny, 3 tokens" in bundle["text/plain"]


def test_the_oldest_traces_go_first_and_the_new_one_never(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    old, newer = (notebook.folder() / f"{notebook.publish(TRACE.save)}.safetensors" for _ in range(2))
    os.utime(old, (1, 1))
    monkeypatch.setattr(notebook, "KEPT_BYTES", 2 * old.stat().st_size)
    notebook.publish(TRACE.save)
    assert (old.exists(), newer.exists()) == (False, True)
    monkeypatch.setattr(notebook, "KEPT_BYTES", 0)
    last = notebook.publish(TRACE.save)
    assert [path.stem for path in notebook.folder().iterdir()] == [last]
