import pytest

from boundplanner_ros.cli.main import COMMANDS, main


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_explains_itself(command, capsys):
    with pytest.raises(SystemExit) as ended:
        main([command, "--help"])
    assert ended.value.code == 0
    assert f"usage: boundplanner {command}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("up --scene no_such.yaml", "no_such.yaml"),
        ("up --settings no_such.yaml", "no_such.yaml"),
        ("up --set limits.margin", "write section.field=value"),
        ("up --set limits.margn=0.01", "limits.margin"),
        ("up --set limits.speed_scale=2", "from 0.01 to 1"),
        ("up --set driver.command_topic=/arm/commands", "--hardware"),
        ("up --only planer", "it has sim_robot"),
        ("doctor --driver kuka", "kuka_drivers"),
        ("doctor --listen nan", "--listen"),
    ],
)
def test_bad_input_gets_one_line_before_anything_starts(words, complaint, capsys):
    assert main(words.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert complaint in line


def test_the_doctor_reports_a_missing_acados(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("BOUNDPLANNER_ACADOS", str(tmp_path))
    assert main(["doctor"]) == 1
    assert f"FAIL  install       BOUNDPLANNER_ACADOS is {tmp_path}" in capsys.readouterr().out
