import json
from pathlib import Path

import headlight_trace
import pytest
from tokenizers import normalizers
from transformers import AutoModelForCausalLM, AutoTokenizer

LLAMA = Path(__file__).resolve().parents[2] / "test" / "fixtures" / "models" / "llama"
TEMPLATE = (
    "{% if tools %}{{ tools[0].function.name }}{% endif %}{% for m in messages %}[{{ m.role }}]"
    "{% if loop.last and m.role == 'assistant' %}<think></think>{% endif %}{{ m.content | trim }}"
    "{% for call in m.tool_calls %}{{ call.function.arguments.port }}(){% endfor %}<|im_end|>{% endfor %}"
    "{% if add_generation_prompt %}[assistant]{{ '<think>' if enable_thinking }}{% endif %}"
)
CALL = {"name": "tide", "arguments": '{"port": "Brest"}'}
TOOLS = [{"type": "function", "function": {"name": "tide"}}]
OPENAI = [
    {"role": "system", "content": "Be brief."},
    {"role": "user", "content": [{"type": "text", "text": " user 🌊"}, {"type": "text", "text": "? "}]},
    {"role": "assistant", "content": None, "tool_calls": [{"id": "1", "type": "function", "function": CALL}]},
    {"role": "tool", "content": "14:05", "tool_call_id": "1"},
    {"role": "assistant", "content": "At 14:05.\n"},
]
SHAREGPT = {
    "system": "Be brief.",
    "tools": json.dumps(TOOLS),
    "conversations": [
        {"from": "human", "value": "user 🌊?"},
        {"from": "function_call", "value": json.dumps(CALL)},
        {"from": "observation", "value": "14:05"},
        {"from": "gpt", "value": "At 14:05."},
    ],
}


@pytest.fixture(scope="module")
def model():
    return AutoModelForCausalLM.from_pretrained(LLAMA)


@pytest.fixture
def tokenizer():
    return AutoTokenizer.from_pretrained(LLAMA)


def spelled(description, spans, *roles):
    units = description["text"].encode("utf-16-le")
    chosen = (units[2 * span["start"] : 2 * span["end"]] for span in description[spans] if span["role"] in roles)
    return b"".join(chosen).decode("utf-16-le")


@pytest.mark.parametrize("messages", [{"model": "any", "messages": OPENAI, "tools": TOOLS}, SHAREGPT])
def test_scores_the_last_turn_as_the_template_frames_it(model, tokenizer, messages):
    tokenizer.chat_template = TEMPLATE
    description = headlight_trace.record(model, tokenizer, messages=messages).description
    assert description["text"] == (
        "tide[system]Be brief.<|im_end|>[user]user 🌊?<|im_end|>[assistant]Brest()<|im_end|>[tool]14:05<|im_end|>"
        "[assistant]<think></think>At 14:05."
    )
    assert spelled(description, "tokens", "response") == "At 14:05."
    assert spelled(description, "tokens", "prompt") == "user 🌊?14:05"
    assert spelled(description, "turns", "system", "tool") == "Be brief.14:05"
    assert description["run"]["response"] == "given"


def test_scores_a_tool_call_and_generates_after_any_other_turn(model, tokenizer):
    tokenizer.chat_template = TEMPLATE
    call = headlight_trace.record(model, tokenizer, messages=OPENAI[:3]).description
    assert spelled(call, "tokens", "response") == "Brest()"
    next_turn = headlight_trace.record(model, tokenizer, "Why?", messages=OPENAI, max_new_tokens=2).description
    assert spelled(next_turn, "tokens", "prompt").endswith("At 14:05.Why?")
    assert spelled(next_turn, "tokens", "template").endswith("<|im_end|>[assistant]")


def test_adds_bos_to_a_raw_prompt_but_not_to_a_template(model, tokenizer):
    tokenizer.chat_template, tokenizer.add_bos_token = TEMPLATE, True
    texts = [headlight_trace.record(model, tokenizer, "a", raw=raw).description["text"] for raw in (False, True)]
    assert texts == ["[user]a<|im_end|>[assistant]", "<s>a"]


@pytest.mark.parametrize(
    ("normalizer", "prompt", "expected"),
    [
        (normalizers.NFC(), "Un cafe\u0301 de\u0301ja\u0300 ?", "Un café déjà ?"),
        (normalizers.NFKC(), "ﬃ ½ ﬃ ?", "ffi 1⁄2 ffi ?"),
        (normalizers.Replace("-", ""), "a-b--c - d", "abc  d"),
    ],
)
def test_keeps_its_alignment_under_a_normalising_tokenizer(model, tokenizer, normalizer, prompt, expected):
    tokenizer.backend_tokenizer.normalizer = normalizer
    description = headlight_trace.record(model, tokenizer, prompt, response="she said no 7 times").description
    assert spelled(description, "tokens", "prompt") == expected
    assert spelled(description, "tokens", "response") == "she said no 7 times"
    assert "normalised or dropped" in description["warnings"][0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give a prompt or messages"),
        ({"messages": [{"role": "narrator", "content": "a"}]}, "Message 1 has the role 'narrator'"),
        ({"messages": OPENAI, "response": "b"}, "takes no other response"),
        ({"messages": OPENAI, "max_new_tokens": 1}, "not both"),
    ],
)
def test_refuses_what_is_no_conversation(model, tokenizer, options, message):
    with pytest.raises(ValueError, match=message):
        headlight_trace.record(model, tokenizer, **options)
