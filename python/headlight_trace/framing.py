"""Lays a conversation out as text, and finds each turn in it, by the same rules as Headlight's engine."""

from __future__ import annotations

import json
import re
from collections.abc import Callable
from dataclasses import dataclass

from jinja2 import TemplateError
from transformers import PreTrainedTokenizerBase

from .conversation import Conversation, Message

_MARKERS = re.compile("\ue000(\\d+)\ue001")


@dataclass(frozen=True)
class Turn:
    role: str
    start: int
    end: int


@dataclass(frozen=True)
class Framed:
    """`context` reaches to where the answer starts. `answer` is without the token that ends the turn."""

    context: str
    turns: list[Turn]
    answer: str


def shared_length(a: str, b: str) -> int:
    """Of the longest text that both start with."""
    return next((at for at, (x, y) in enumerate(zip(a, b, strict=False)) if x != y), min(len(a), len(b)))


def _marker(index: int) -> str:
    """Rendering this in place of a message's content shows where that goes."""
    return f"\ue000{index}\ue001"


def apply_chat_template(tokenizer: PreTrainedTokenizerBase, conversation: Conversation) -> Framed:
    """A given answer is framed as the template frames an assistant's turn of its own."""
    messages, answer = conversation.messages, conversation.answer

    def render(turns: list[Message], opens_answer: bool) -> str:
        options = {"tools": conversation.tools, "add_generation_prompt": opens_answer, "enable_thinking": False}
        return str(tokenizer.apply_chat_template(turns, tokenize=False, **options))

    marked = [turn | {"content": _marker(at)} if turn["content"] else turn for at, turn in enumerate(messages)]
    closed = answer and _frame_answer(tokenizer, lambda last: render([*messages, last], False), answer)
    if closed:
        (context, text), outline = (
            closed,
            render([*marked, {"role": "assistant", "content": _marker(len(marked))}], False),
        )
    else:
        context, text, outline = render(messages, True), answer["content"] if answer else "", render(marked, True)
    return Framed(context, _locate_turns(context, outline, messages), text)


def _frame_answer(
    tokenizer: PreTrainedTokenizerBase, render: Callable[[Message], str], answer: Message
) -> tuple[str, str] | None:
    """The context and the answer, or None for a template that cannot write an assistant's turn."""
    stand_in = {key: value for key, value in answer.items() if key != "tool_calls"} | {"content": _marker(-1)}
    try:
        text, outline = render(answer), render(stand_in)
    except TemplateError:
        if "tool_calls" in answer:
            raise
        return None
    opening, found, closing = outline.rpartition(_marker(-1))
    if not found:
        return None
    context = text[: shared_length(text, opening)]
    if context != opening:
        # A tool call may open with another special token than a reply does, which is not to be cut in two.
        context = re.sub(r"<[^<>\s]*\Z", "", context)
    rest = text[len(context) :]
    if rest.endswith(closing):
        return context, rest.removesuffix(closing)
    ends = [str(token) for token in tokenizer.added_tokens_decoder.values() if token.special]
    return context, next((rest.rstrip().removesuffix(end) for end in ends if rest.rstrip().endswith(end)), rest)


def _locate_turns(text: str, outline: str, messages: list[Message]) -> list[Turn]:
    """`outline` has markers for content, so what lies between them is the template's, however it rewrites a turn."""
    pieces = _MARKERS.split(outline)
    turns, cursor = [], 0
    for before, number, after in zip(pieces[::2], pieces[1::2], pieces[2::2], strict=False):
        if int(number) >= len(messages):
            continue
        role, content = messages[int(number)]["role"], messages[int(number)]["content"]
        start = cursor + len(before) if text.startswith(before, cursor) else text.find(content.strip(), cursor)
        if start < 0:
            continue
        forms = [content, content.strip(), content.lstrip(), content.rstrip()]
        ends = [start + len(form) for form in forms if text.startswith(form, start)]
        rewritten = text.find(after, start) if after else len(text)
        end = next((end for end in ends if text.startswith(after, end)), ends[0] if ends else rewritten)
        if end >= 0:
            turns.append(Turn(role, start, end))
            cursor = end
    return turns


def frame_plainly(conversation: Conversation, keep_apart: bool) -> Framed:
    """Without a template: one turn as it is, and several as a transcript with each speaker's name."""

    def spoken(message: Message) -> str:
        calls = message.get("tool_calls")
        return str(message["content"]) + (json.dumps(calls, ensure_ascii=False, separators=(",", ":")) if calls else "")

    answer = spoken(conversation.answer) if conversation.answer else ""
    needs_space = answer[:1].strip() != ""
    if len(conversation.messages) == 1:
        prompt = conversation.messages[0]["content"]
        separator = "\n" if keep_apart and needs_space and prompt[-1:].strip() else ""
        return Framed(prompt + separator, [Turn("user", 0, len(prompt))], answer)
    context, turns = "", []
    for message in conversation.messages:
        context += f"{message['role'].capitalize()}: "
        turns.append(Turn(message["role"], len(context), len(context + spoken(message))))
        context += f"{spoken(message)}\n\n"
    return Framed(f"{context}Assistant:{' ' * needs_space}", turns, answer)
