"""The text of a mesh, cloud or `.scene` file, and the numbers in it."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from boundplanner_ros._support.arrays import Floats, Ints
from boundplanner_ros._support.document import decode
from boundplanner_ros._support.entry import DECIMAL_POINT
from boundplanner_ros.errors import InputError

_SIGNS = {"\N{NO-BREAK SPACE}": " ", "\N{MINUS SIGN}": "-", "\r\n": "\n", "\r": "\n"}


def plain_text(data: bytes) -> str:
    """In any encoding and with any line ending. Only names hold other letters, so an unknown code page does no harm."""
    try:
        text = decode(data, "")
    except InputError:
        text = data.decode("latin-1")
    text = text.rstrip("\0\x1a\r\n\t ") + "\n"
    if "\0" in text:
        raise InputError("it is cut short or damaged")
    for sign, plain in _SIGNS.items():
        text = text.replace(sign, plain)
    return text


def split_header(data: bytes, last_line: str) -> tuple[list[list[str]], bytes]:
    """The words of each line of a text header, and the bytes after it. The pattern `last_line` ends the header."""
    if b"\0" in data[:4]:  # UTF-16 or UTF-32, so the rest is text too.
        data = plain_text(data).encode()
    # Binary data may start with a line feed, so a carriage return is known to end lines only from the first one.
    first = re.search(rb"\r\n?|\n", data)
    ending = rb"\r" if first and first[0] == b"\r" else rb"\r?\n"
    end = re.search(rb"[\r\n][ \t]*" + last_line.encode() + rb"[ \t]*(" + ending + rb"|\Z)", data, re.IGNORECASE)
    if end is None:
        raise InputError("its header has no end; is it cut short, or of another format?")
    lines = plain_text(data[: end.end()]).lower().split("\n")
    return [line.split() for line in lines if line.strip()], data[end.end() :]


def numbers(words: Sequence[str]) -> Floats:
    """The numbers (n,) that `words` spell, NaN included."""
    try:
        return np.array(words, dtype=float)
    except ValueError as error:
        word = str(error).partition(": ")[2][:40]
        if re.search(r"\d,\d", word):
            raise InputError(f"its numbers have decimal commas, as in {word}; {DECIMAL_POINT}") from None
        raise InputError(f"{word} stands where a number belongs") from None


def all_numbers(text: str) -> Floats:
    """As `numbers`, for all the words of a text. Piece by piece, since a word takes eight times a number's memory."""
    pieces = re.finditer(r"(?s).{1,1000000}\S*", text)
    return np.concatenate([np.zeros(0), *(numbers(piece[0].split()) for piece in pieces)])


def whole_numbers(values: Floats) -> Ints:
    """Counts or indices as integers."""
    if not ((np.abs(values) < 2**53) & (values == np.round(values))).all():
        raise InputError("a count or an index is not a whole number")
    return values.astype(np.int64)
