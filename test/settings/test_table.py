import re
from pathlib import Path

from boundplanner_ros.settings import Settings
from boundplanner_ros.settings.files import flatten, load_settings
from boundplanner_ros.settings.table import parameters_page


def test_the_page_is_current():
    page = Path(__file__).parents[2] / "docs" / "parameters.md"
    assert page.read_text(encoding="utf-8") == parameters_page(), "run `make docs`"


def test_every_setting_has_a_row_whose_default_can_be_pasted_into_a_file(tmp_path):
    rows = dict(re.findall(r"^\| `(\w+\.\w+)` \| `(.*?)` \|", parameters_page(), re.MULTILINE))
    (tmp_path / "all.yaml").write_text("".join(f"{name}: {default}\n" for name, default in rows.items()))
    assert list(rows) == list(flatten(Settings()))
    assert load_settings([tmp_path / "all.yaml"]) == Settings()
