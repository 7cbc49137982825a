"""Lays tokens out as text, by the same rules as Headlight's engine."""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable
from dataclasses import dataclass

from transformers import PreTrainedTokenizerBase

from .conversation import Conversation
from .framing import Turn, apply_chat_template, frame_plainly, shared_length

PieceBytes = Callable[[int], bytes]
Span = dict[str, int | str | bool]

_PRINTABLE = [*range(0x21, 0x7F), *range(0xA1, 0xAD), *range(0xAE, 0x100)]
_BYTE_OF = {chr(byte): byte for byte in _PRINTABLE} | {
    chr(0x100 + spare): byte for spare, byte in enumerate(sorted(set(range(256)) - set(_PRINTABLE)))
}
_ALTERED = "The model's tokenizer normalised or dropped some characters. The text shown is what the model saw."
_NO_TEMPLATE = 'With no chat template, the conversation was written out with "User:" and "Assistant:" before its turns.'


@dataclass(frozen=True)
class Prompt:
    """What the model is given. `pieces` are its tokens' bytes, and offsets count code points of what they spell."""

    ids: list[int]
    pieces: list[bytes]
    turns: list[Turn]
    response_start: int | None
    templated: bool
    warnings: list[str]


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


def prepare(
    tokenizer: PreTrainedTokenizerBase, conversation: Conversation, templated: bool, keep_apart: bool
) -> Prompt:
    """Without a template, `keep_apart` puts a line break between a lone turn and its answer."""
    framed = apply_chat_template(tokenizer, conversation) if templated else frame_plainly(conversation, keep_apart)
    lookup = piece_bytes(tokenizer)
    whole = framed.context + framed.answer
    ids: list[int] = tokenizer.encode(whole, add_special_tokens=False)
    # A template writes its own special tokens.
    bare, full = tokenizer.encode("a", add_special_tokens=False), tokenizer.encode("a")
    prefix = [] if templated else full[: full.index(bare[0])]
    if ids[: len(prefix)] == prefix:
        prefix = []
    if not prefix + ids:
        raise ValueError("The prompt is empty.")
    opening = [lookup(token_id) for token_id in prefix]
    pieces = _spell(whole, ids, lookup)
    seen = b"".join(pieces).decode(errors="replace")

    def locate(offset: int) -> int:
        """Where the tokenizer changes the text, an offset moves to the end of what it makes of the text before."""
        if seen != whole:
            before = _spell(whole, tokenizer.encode(whole[:offset], add_special_tokens=False), lookup)
            offset = shared_length(seen, b"".join(before).decode(errors="replace"))
        return len(b"".join(opening).decode()) + offset

    warnings = [
        *conversation.warnings,
        *([_NO_TEMPLATE] if not templated and len(conversation.messages) > 1 else []),
        *([_ALTERED] if seen != whole else []),
    ]
    turns = [Turn(turn.role, locate(turn.start), locate(turn.end)) for turn in framed.turns]
    response_start = locate(len(framed.context)) if framed.answer else None
    return Prompt(prefix + ids, opening + pieces, turns, response_start, templated, warnings)


def _spell(text: str, ids: list[int], lookup: PieceBytes) -> list[bytes]:
    """SentencePiece puts a space before a text. It is not the user's, so it is not shown."""
    source, cursor, in_step = text.encode(), 0, True
    pieces = [lookup(token_id) for token_id in ids]
    for at, piece in enumerate(pieces):
        if in_step and not source.startswith(piece, cursor):
            in_step = piece.startswith(b" ") and source.startswith(piece[1:], cursor)
            pieces[at] = piece[1:] if in_step else piece
        cursor += len(pieces[at])
    return pieces


def _utf16_length(text: str) -> int:
    return len(text.encode("utf-16-le")) // 2


def lay_out(prompt: Prompt, generated: list[int], stops: set[int], lookup: PieceBytes) -> dict[str, object]:
    """The text, and each token's and turn's role and UTF-16 range. A split character belongs to its last token."""
    decoder = codecs.getincrementaldecoder("utf-8")("replace")
    spoken = [turn for turn in prompt.turns if turn.role != "system"]
    pieces = prompt.pieces + [lookup(token_id) for token_id in generated]
    text, units = "", 0
    spans: list[Span] = []
    for position, (token_id, piece) in enumerate(zip(prompt.ids + generated, pieces, strict=True)):
        added = decoder.decode(piece, final=position == len(pieces) - 1)
        partial = bool(decoder.getstate()[0])
        reach = len(text) + max(len(added) + partial, 1)
        if position >= len(prompt.ids):
            role = "template" if token_id in stops else "response"
        elif prompt.response_start is not None and reach > prompt.response_start:
            role = "response"
        else:
            role = "prompt" if any(reach > turn.start and len(text) < turn.end for turn in spoken) else "template"
        span: Span = {"start": units, "end": units + _utf16_length(added), "role": role}
        spans.append(span | {"partial": True} if partial else span)
        text, units = text + added, int(span["end"])
    turns = [
        {"role": turn.role, "start": _utf16_length(text[: turn.start]), "end": _utf16_length(text[: turn.end])}
        for turn in prompt.turns
    ]
    return {"text": text, "tokens": spans, **({"turns": turns} if len(turns) > 1 else {})}
