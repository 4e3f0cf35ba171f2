"""A value in a YAML or JSON file, which knows its place and reads itself as the type that is wanted.

Scalars stay text until then, so `1e-3`, `"0.5"`, `007` and `no` mean what their key calls for.
"""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise

from boundplanner_ros.errors import InputError

_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)(e[+-]?[0-9]+)?", re.IGNORECASE)
_FLAGS = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}
DECIMAL_POINT = "write decimals with a point (0.5, not 0,5)"


class PlacedError(InputError):
    """An input error whose message already names its place."""


def suggestion(word: str, known: Collection[str]) -> str:
    """The end of a message about an unknown `word`: the likely one, or those that there are."""
    longer = [name for name in known if name.startswith(word)]
    if likely := difflib.get_close_matches(word[:100], longer, n=1) or difflib.get_close_matches(
        word[:100], known, n=1
    ):
        return f"; did you mean {likely[0]!r}?"
    return f"; choose from {', '.join(known)}" if 0 < len(known) <= 24 else ""


def plain_word(text: str) -> str:
    """A key or keyword, whatever its letter case and word separator."""
    return re.sub(r"[\s-]+", "_", text.strip()).lower()


@dataclass(slots=True)
class Entry:
    """Text, nothing, a list, or a mapping from plain words."""

    value: str | list[Entry] | dict[str, Entry] | None
    source: str
    """The file, or whatever else it came from."""
    line: int = 0
    """From 1; 0 where there are no lines."""
    column: int = 0
    name: str = ""
    """The keys and indices that lead to it, such as `obstacles[2].size`."""
    key: str = ""
    """In a mapping, its key as that was written."""

    def error(self, message: str) -> PlacedError:
        """An error at this place."""
        place = f"{self.source}, line {self.line}, column {self.column}" if self.line else self.source
        return PlacedError(": ".join(filter(None, (place, self.name[:200], message))))

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Gives this place to the input errors that have none."""
        try:
            yield
        except PlacedError:
            raise
        except InputError as error:
            raise self.error(str(error)) from None

    def text(self, wanted: str = "text") -> str:
        """The scalar, trimmed."""
        if not isinstance(self.value, str):
            raise self._not(wanted)
        return self.value.strip()

    def word(self, choices: Collection[str]) -> str:
        """One of `choices`, in any letter case."""
        words = {plain_word(choice): choice for choice in choices}
        if (word := plain_word(self.text())) not in words:
            raise self.error(f"{self._shown()} is not known{suggestion(word, choices)}")
        return words[word]

    def flag(self) -> bool:
        """True or false."""
        if (word := self.text("true or false").lower()) not in _FLAGS:
            raise self._not("true or false")
        return _FLAGS[word]

    def number(self) -> float:
        """A finite number."""
        text = self.text("a number").replace("\N{MINUS SIGN}", "-")
        if _NUMBER.fullmatch(text) and math.isfinite(number := float(text)):
            return number
        if _NUMBER.fullmatch(text) or text.lower().lstrip("+-.") in ("nan", "inf", "infinity"):
            raise self.error(f"{self._shown()} is not a finite number; give a real value")
        if _NUMBER.fullmatch(text.replace(",", ".")):
            raise self.error(f"{self._shown()} is not a number; {DECIMAL_POINT}")
        if (start := _NUMBER.match(text)) and re.fullmatch(r"\s*[a-zA-Z°%/²³]+", text[start.end() :]):
            raise self.error(f"{self._shown()} is not a number; give metres, radians or seconds without the unit")
        raise self._not("a number")

    def integer(self) -> int:
        """A whole number, which may be written as `3.0` or `1e3`."""
        if not (number := self.number()).is_integer():
            raise self._not("a whole number")
        return int(number)

    def items(self) -> list[Entry]:
        """The entries of a list."""
        if not isinstance(self.value, list):
            raise self._not("a list (an empty one is [])")
        return self.value

    def numbers(self, count: int | None = None) -> list[float]:
        """A list of finite numbers, of `count` if that is given."""
        if not isinstance(self.value, list):
            raise self._not("a list of numbers in brackets, such as [0.1, 0.2, 0.3]")
        if self._has_decimal_comma(self.value):
            raise self.error(f"this looks like a decimal comma; {DECIMAL_POINT}, and put a space after each comma")
        numbers = [item.number() for item in self.value]
        if count is not None and len(numbers) != count:
            fix = f"; {DECIMAL_POINT}" if len(numbers) > count and all(x.is_integer() for x in numbers) else ""
            raise self.error(f"needs {count} numbers, not {len(numbers)}{fix}")
        return numbers

    def radians(self, count: int | None = None, fix: str = "") -> list[float]:
        """As `numbers`, for angles. One of more than a turn was meant in degrees; `fix` ends that message."""
        angles = self.numbers(count)
        if abs(largest := max(angles, key=abs, default=0.0)) > 2 * math.pi + 0.01:
            raise self.error(f"{largest:g} looks like degrees; give radians{fix}")
        return angles

    def posture(self, fix: str = "") -> list[float]:
        """As `numbers`, for joint positions in radians and metres; `fix` ends the message about degrees.

        A long rail or a continuous joint may stand at any number, so only several large whole ones mean degrees here.
        The rest is judged once the robot is known.
        """
        positions = self.numbers()
        large = [position for position in positions if abs(position) > 4 * math.pi and position.is_integer()]
        if len(large) > 1:
            raise self.error(f"{max(large, key=abs):g} looks like degrees; give radians{fix}")
        return positions

    def mapping(self, known: Collection[str] | None = None) -> dict[str, Entry]:
        """The entries of a mapping, whose keys must be among `known`."""
        if not isinstance(self.value, dict):
            raise self._not("keys with values (`key: value`, with a space after the colon)")
        for key, entry in self.value.items():
            if known is not None and key not in known:
                raise entry.error(f"unknown key{f'; {DECIMAL_POINT}' if key.isdigit() else suggestion(key, known)}")
        return self.value

    def required(self, key: str) -> Entry:
        """The entry of a mapping under `key`."""
        if key not in self.mapping():
            raise self.error(f"the key {key!r} is missing")
        return self.mapping()[key]

    def one_of(self, *keys: str) -> tuple[str, Entry] | None:
        """The one of `keys` that a mapping has, with its entry."""
        present = [(key, entry) for key, entry in self.mapping().items() if key in keys]
        if len(present) > 1:
            raise present[1][1].error(f"{present[0][0]!r} is given too; keep one of them")
        return present[0] if present else None

    @staticmethod
    def _has_decimal_comma(items: list[Entry]) -> bool:
        """Whether, as in `[0,5, 1]`, a bare comma joins two whole numbers while others are followed by a space."""
        gaps = [
            (right.column - left.column - len(left.value), left.value.lstrip("+-").isdigit() and right.value.isdigit())
            for left, right in pairwise(items)
            if isinstance(left.value, str) and isinstance(right.value, str) and left.line == right.line > 0
        ]
        return (1, True) in gaps and any(gap > 1 for gap, _ in gaps)

    def _shown(self) -> str:
        if isinstance(self.value, str):
            return repr(self.value if len(self.value) <= 60 else self.value[:57] + "...")
        return "nothing" if self.value is None else "a list" if isinstance(self.value, list) else "keys with values"

    def _not(self, wanted: str) -> PlacedError:
        return self.error(f"expected {wanted}, but found {self._shown()}")
