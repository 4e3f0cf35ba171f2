"""The tutorial's program runs, and the arm does what the page says."""

import re
from pathlib import Path

PAGE = (Path(__file__).parents[1] / "docs" / "tutorial.md").read_text(encoding="utf-8")


def test_the_tutorials_blocks_run_as_one_program(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)), names)
    output = capsys.readouterr().out
    assert output.count("reached: True") == 2 and "reached after 2 plans" in output
    assert "s, least clearance" in output and "'ball' has been added since the preview" in output
    assert abs(names["speeds"][20:100]).max(axis=1).min() > 0.05
    assert sorted(path.name for path in tmp_path.glob("*.png")) == ["tutorial-path.png", "tutorial-speeds.png"]
