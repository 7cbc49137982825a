"""Lays tokens out as text, by the same rules as Headlight's engine."""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable
from dataclasses import dataclass

from transformers import PreTrainedTokenizerBase

PieceBytes = Callable[[int], bytes]
Span = dict[str, int | str | bool]

_PRINTABLE = [*range(0x21, 0x7F), *range(0xA1, 0xAD), *range(0xAE, 0x100)]
_BYTE_OF = {chr(byte): byte for byte in _PRINTABLE} | {
    chr(0x100 + spare): byte for spare, byte in enumerate(sorted(set(range(256)) - set(_PRINTABLE)))
}
_MARKER = "\ue000\ue001"


@dataclass(frozen=True)
class Script:
    """What the model is given. Offsets count code points."""

    text: str
    ids: list[int]
    prompt_start: int
    prompt_end: int
    response_start: int
    templated: bool


def piece_bytes(tokenizer: PreTrainedTokenizerBase) -> PieceBytes:
    added = set(tokenizer.added_tokens_decoder)
    byte_level = tokenizer.convert_tokens_to_string(["a", "Ġ", "b"]) == "a b"

    def lookup(token_id: int) -> bytes:
        piece: str = tokenizer.convert_ids_to_tokens(token_id) or ""
        if byte_level:
            spelled = token_id not in added and all(character in _BYTE_OF for character in piece)
            return bytes(_BYTE_OF[character] for character in piece) if spelled else piece.encode()
        byte = re.fullmatch("<0x([0-9A-F]{2})>", piece)
        return bytes.fromhex(byte[1]) if byte else piece.replace("▁", " ").encode()

    return lookup


def piece_text(piece: bytes) -> str:
    try:
        return piece.decode()
    except UnicodeDecodeError:
        return "".join(chr(byte) if byte < 0x80 else f"<0x{byte:X}>" for byte in piece)


def prepare(tokenizer: PreTrainedTokenizerBase, prompt: str, response: str, system: str | None, raw: bool) -> Script:
    templated = not raw and tokenizer.chat_template is not None
    if system is not None and not templated:
        raise ValueError("A system prompt needs a chat template.")

    def render(content: str) -> str:
        if not templated:
            return content
        opening = [] if system is None else [{"role": "system", "content": system}]
        messages = [*opening, {"role": "user", "content": content}]
        return str(tokenizer.apply_chat_template(messages, tokenize=False, add_generation_prompt=True))

    text = render(prompt)
    before, _, after = render(_MARKER).rpartition(_MARKER)
    ids: list[int] = tokenizer.encode(text + response, add_special_tokens=False)
    bare, full = tokenizer.encode("a", add_special_tokens=False), tokenizer.encode("a")
    prefix = full[: full.index(bare[0])]
    if ids[: len(prefix)] == prefix:
        prefix = []
    if not prefix + ids:
        raise ValueError("The prompt is empty.")
    opening = b"".join(map(piece_bytes(tokenizer), prefix)).decode()
    end = len(opening + text)
    return Script(opening + text + response, prefix + ids, len(opening + before), end - len(after), end, templated)


def lay_out(script: Script, generated: list[int], stops: set[int], lookup: PieceBytes) -> tuple[str, list[Span]]:
    """The text, and each token's role and UTF-16 range in it. A split character belongs to its last token."""
    decoder = codecs.getincrementaldecoder("utf-8")("replace")
    left = script.text.encode()
    has_response = script.response_start < len(script.text)
    text, units = "", 0
    spans: list[Span] = []
    ids = script.ids + generated
    for position, token_id in enumerate(ids):
        piece = lookup(token_id)
        if position < len(script.ids):
            # SentencePiece puts a space before a text. It is not the user's, so it is not shown.
            if not left.startswith(piece) and piece.startswith(b" ") and left.startswith(piece[1:]):
                piece = piece[1:]
            left = left[len(piece) :] if left.startswith(piece) else b""
        added = decoder.decode(piece, final=position == len(ids) - 1)
        partial = bool(decoder.getstate()[0])
        reach = len(text) + max(len(added) + partial, 1)
        if position >= len(script.ids):
            role = "template" if token_id in stops else "response"
        elif has_response and reach > script.response_start:
            role = "response"
        else:
            role = "prompt" if reach > script.prompt_start and len(text) < script.prompt_end else "template"
        span: Span = {"start": units, "end": units + len(added.encode("utf-16-le")) // 2, "role": role}
        spans.append(span | {"partial": True} if partial else span)
        text, units = text + added, int(span["end"])
    return text, spans
