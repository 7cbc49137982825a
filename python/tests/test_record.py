import json
from pathlib import Path

import headlight_trace
import pytest
import torch
from safetensors import safe_open
from transformers import AutoConfig, AutoModelForCausalLM, AutoTokenizer

FIXTURES = Path(__file__).resolve().parents[2] / "test" / "fixtures"
SIZES = {"vocab_size": 320, "hidden_size": 32, "num_hidden_layers": 2, "num_attention_heads": 4}


@pytest.fixture(scope="module")
def tokenizer():
    return AutoTokenizer.from_pretrained(FIXTURES / "models" / "llama")


def load(name, **options):
    return AutoModelForCausalLM.from_pretrained(FIXTURES / "models" / name, **{"dtype": torch.float32, **options})


def random_model(model_type, **settings):
    torch.manual_seed(0)
    config = AutoConfig.for_model(model_type, **SIZES, pad_token_id=0, initializer_range=0.3, **settings)
    return AutoModelForCausalLM.from_config(config)


def read(path):
    with safe_open(path, "pt") as file:
        metadata = file.metadata()
        tensors = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
    return metadata | {"description": json.loads(metadata["description"])}, tensors


def test_writes_the_vector_that_the_engine_is_tested_on(tokenizer, tmp_path):
    trace = headlight_trace.record(load("mistral"), tokenizer, "Who lit the lamp at the café? 🌊", max_new_tokens=8)
    trace.save(tmp_path / "trace.safetensors")
    metadata, tensors = read(tmp_path / "trace.safetensors")
    expected_metadata, expected_tensors = read(FIXTURES / "traces" / "python-v1.safetensors")
    assert metadata == expected_metadata
    torch.testing.assert_close(tensors, expected_tensors, rtol=1e-3, atol=1e-3)
    assert [path.name for path in tmp_path.iterdir()] == ["trace.safetensors"]


@pytest.mark.parametrize("name", ["gpt2", "neox", "gemma3", "qwen3"])
def test_has_the_log_probabilities_of_a_plain_run(tokenizer, name):
    with safe_open(FIXTURES / "expected" / f"{name}.safetensors", "pt") as file:
        text, logprobs = file.metadata()["text"], file.get_tensor("logprobs")
    trace = headlight_trace.record(load(name), tokenizer, text, raw=True)
    torch.testing.assert_close(trace.tensors["logprobs"], logprobs, rtol=0, atol=1e-4)


@pytest.mark.parametrize(
    ("model_type", "settings"),
    [
        ("phi3", {"intermediate_size": 48}),
        ("olmo2", {"intermediate_size": 48}),
        ("opt", {"ffn_dim": 48, "word_embed_proj_dim": 32}),
        ("mixtral", {"intermediate_size": 48, "num_key_value_heads": 2, "num_local_experts": 2}),
    ],
)
def test_traces_families_that_the_engine_lacks(tokenizer, model_type, settings):
    trace = headlight_trace.record(random_model(model_type, **settings), tokenizer, "Who?", response="She did.")
    assert trace.tensors["layers.1.queries"].shape == (len(trace.tensors["ids"]), 4, 8)
    roles = [(token["role"], token["start"], token["end"]) for token in trace.description["tokens"]]
    text = trace.description["text"]
    assert "".join(text[start:end] for role, start, end in roles if role == "response") == "She did."


def test_accepts_half_precision_and_leaves_the_model_as_it_was(tokenizer):
    model = load("qwen2", dtype=torch.bfloat16, attn_implementation="sdpa").train()
    trace = headlight_trace.record(model, tokenizer, "Who lit the lamp?")
    assert trace.tensors["layers.0.keys"].dtype == torch.float32
    assert (model.training, model.config._attn_implementation) == (True, "sdpa")
    assert not model.model.layers[0]._forward_hooks


@pytest.mark.parametrize(
    ("model_type", "settings", "head_dims"),
    [
        ("lfm2", {"layer_types": ["conv", "full_attention"]}, [None, 8]),
        ("qwen3_5_text", {"layer_types": ["linear_attention", "full_attention"], "head_dim": 16}, [None, 16]),
        ("gpt_oss", {"head_dim": 8, "num_local_experts": 4, "sliding_window": 5}, [8, 8]),
        (
            "gemma4_text",
            {"layer_types": ["sliding_attention", "full_attention"], "head_dim": 8, "global_head_dim": 16}
            | {"hidden_size_per_layer_input": 0, "sliding_window": 5},
            [8, 16],
        ),
    ],
)
def test_traces_hybrid_layers_varying_sizes_and_learned_sinks(tokenizer, model_type, settings, head_dims):
    model = random_model(model_type, intermediate_size=32, num_key_value_heads=2, **settings)
    trace = headlight_trace.record(model, tokenizer, "Who lit the lamp?", max_new_tokens=2)
    layers = trace.description["layers"]
    assert [layer and layer["headDim"] for layer in layers] == head_dims
    assert [f"layers.{index}.keys" in trace.tensors for index in range(2)] == [bool(size) for size in head_dims]
    sinks = model.model.layers[1].self_attn.sinks.tolist() if model_type == "gpt_oss" else None
    assert layers[1].get("sinks") == sinks


def test_refuses_attention_that_queries_and_keys_do_not_explain(tokenizer):
    with pytest.raises(headlight_trace.UnsupportedModelError, match="bloom"):
        headlight_trace.record(random_model("bloom"), tokenizer, "Who lit the lamp?")


def test_refuses_a_text_beyond_the_context(tokenizer):
    with pytest.raises(ValueError, match=r"300 tokens .* context of 256"):
        headlight_trace.record(load("llama"), tokenizer, "~" * 300, raw=True)
