"""The table in docs/safety.md stays true when tests are renamed."""

import re
from pathlib import Path

TESTS = Path(__file__).parents[1]


def test_each_known_failure_names_a_test_that_exists():
    page = (TESTS.parent / "docs" / "safety.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (\d+) \|.* \| `(\S+)` \| `(\w+)` \|$", page, re.MULTILINE)
    assert [int(number) for number, _, _ in rows] == list(range(1, 27))
    assert [name for _, file, name in rows if f"def {name}(" not in (TESTS / file).read_text(encoding="utf-8")] == []
