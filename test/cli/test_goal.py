import pytest

from boundplanner_ros.cli.main import main


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("", "give a position"),
        ("0.5 0", "give a position"),
        ("0.5 0 nan", "NaN"),
        ("0.5 0 0.3 --home", "does not go with"),
        ("--home --down", "needs a position"),
        ("0.5 0 0.3 --frame table", "give an orientation"),
        ("0.5 0 0.3 --quat 0 0 0 0", "quaternion has length 0"),
        ("0.5 0 0.3 --rpy 0 180 0", "--rpy-deg"),
        ("0.5 0 0.3 --max-tilt-deg 0", "above 0"),
        ("--home --timeout nan", "above 0"),
    ],
)
def test_a_slip_is_named(words, cause, capsys):
    assert main(["goal", *words.split()]) == 2
    assert cause in capsys.readouterr().err


def test_without_nodes_it_says_so(capsys):
    assert main(["goal", "--stop", "--wait", "0.2"]) == 1
    assert "are the nodes running" in capsys.readouterr().err
