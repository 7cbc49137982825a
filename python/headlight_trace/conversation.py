"""Reads a conversation from the shapes that people have: OpenAI's messages, ShareGPT, and their kin."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

Message = dict[str, Any]
Messages = Sequence[Any] | Mapping[str, Any]

_NAMES = {
    "system": "system developer",
    "user": "user human prompter",
    "assistant": "assistant gpt chatgpt ai model bot bard bing function_call",
    "tool": "tool function observation ipython function_response tool_response",
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
_HOLDERS = ("messages", "conversations", "conversation", "request", "body")
_PASSED = ("name", "tool_call_id", "reasoning_content", "reasoning", "thinking")


@dataclass
class Conversation:
    """`answer` is the assistant's turn to score, and `messages` what comes before it."""

    messages: list[Message] = field(default_factory=list)
    tools: list[Any] | None = None
    answer: Message | None = None
    warnings: list[str] = field(default_factory=list)


def parse(given: Messages | None, prompt: str | None, system: str | None, response: str | None) -> Conversation:
    """`system` goes before the messages, and `prompt` and then `response` after them."""
    if given is None and prompt is None:
        raise ValueError("Give a prompt or messages.")
    turns, tools = _unwrap([] if given is None else given)
    left_out: list[str] = []
    messages = [_message(turn, f"Message {number}", left_out) for number, turn in enumerate(turns, 1)]
    if system is not None:
        if any(message["role"] == "system" for message in messages):
            raise ValueError("The conversation has a system prompt of its own, so it takes no other.")
        messages.insert(0, {"role": "system", "content": system})
    if prompt is not None:
        messages.append({"role": "user", "content": prompt})
    answer = messages.pop() if messages and messages[-1]["role"] == "assistant" else None
    if answer and response is not None:
        raise ValueError("The conversation ends with the assistant's turn, so it takes no other response.")
    if not messages:
        raise ValueError("The conversation has nothing before the assistant's turn.")
    kinds = ", ".join(dict.fromkeys(left_out))
    warnings = [f"Only text reaches the model: other parts ({kinds}) were left out."] if kinds else []
    answer = {"role": "assistant", "content": response} if response else answer
    return Conversation(messages, tools or None, answer, warnings)


def _decoded(value: Any) -> Any:
    """OpenAI and ShareGPT keep arguments and tools as JSON inside a string, where templates expect the value."""
    try:
        return json.loads(value) if isinstance(value, str) else value
    except ValueError:
        return value


def _plain(value: Any) -> Any:
    """OpenAI's client returns pydantic objects."""
    return value.model_dump() if hasattr(value, "model_dump") else value


def _unwrap(given: Any) -> tuple[list[Any], Any]:
    """The turns and the tools, wherever in `given` they are. A logged reply comes last."""
    if isinstance(given, list | tuple):
        return list(given), None
    holder = next((key for key in _HOLDERS if given.get(key)), None) if isinstance(given, Mapping) else None
    if holder is None:
        raise ValueError('A conversation is a list of messages, or a dict with "messages" or "conversations".')
    turns, tools = _unwrap(_decoded(given[holder]))
    opening = [{"role": "system", "content": given["system"]}] if given.get("system") else []
    logged = _plain(given.get("response"))
    choices = (logged if isinstance(logged, Mapping) else given).get("choices") or []
    reply = [choice["message"] for choice in choices[:1]]
    return [*opening, *turns, *reply], tools or _decoded(given.get("tools") or given.get("functions"))


def _message(given: Any, place: str, left_out: list[str]) -> Message:
    turn = _plain(given)
    if not isinstance(turn, Mapping):
        raise ValueError(f"{place} is not a message with a role and content.")
    name = turn.get("role") or turn.get("from") or turn.get("type")
    role = _ROLES.get(str(name).strip().lower())
    if role is None:
        raise ValueError(f"{place} has the role {name!r}. The roles are {', '.join(_NAMES)}.")
    content = next((turn[key] for key in ("content", "value", "text", "refusal") if turn.get(key) is not None), "")
    calls = turn.get("tool_calls") or turn.get("function_call")
    if name == "function_call":
        calls, content = _decoded(content), ""
    elif role == "tool" and isinstance(content, Mapping):
        content = json.dumps(content, ensure_ascii=False, separators=(",", ":"))
    message = {"role": role, "content": _text(content, left_out)}
    passed = {key: turn[key] for key in _PASSED if isinstance(turn.get(key), str)}
    listed = [_tool_call(call, place) for call in (calls if isinstance(calls, list) else [calls])] if calls else []
    return message | passed | ({"tool_calls": listed} if listed else {})


def _text(content: Any, left_out: list[str]) -> str:
    """Text parts are joined as they stand, as templates that take parts join them."""
    if isinstance(content, list | tuple):
        return "".join(_text(part, left_out) for part in content)
    if not isinstance(content, Mapping):
        return str(content)
    text = content.get("text", content.get("refusal"))
    if not isinstance(text, str):
        left_out.append(str(content.get("type")))
    return text if isinstance(text, str) else ""


def _tool_call(given: Any, place: str) -> Message:
    call = _plain(given)
    if not isinstance(call, Mapping):
        raise ValueError(f"{place} has a tool call without a name and arguments.")
    function = call.get("function") or call
    arguments = _decoded(function.get("arguments", function.get("args", {})))
    named = {"id": call["id"]} if "id" in call else {}
    return named | {"type": "function", "function": {"name": function.get("name"), "arguments": arguments}}
