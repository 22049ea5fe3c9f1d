"""lvfem check refuses whatever a run would refuse before its first step."""

from pathlib import Path

import pytest
from support import SMALL_CASE, cli, slow


@pytest.mark.parametrize("ranks", [1, slow(3)])
@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("measure.fronts.far={start=[500, 500], end=[600, 500]}", "the line misses"),
        ("measure.points.far=[500, 500]", "measure.points.far"),
    ],
)
def test_check_and_run_refuse_a_measurement_in_the_same_words(setting, message, ranks, here):
    Path("case.toml").write_text(SMALL_CASE)
    checked = cli("check", "case.toml", "--set", setting, ranks=ranks)
    assert checked.returncode == 2
    assert checked.stderr.count(message) == 1
    assert "no mistakes" not in checked.stdout
    assert checked.stderr.splitlines()[0] in cli("run", "case.toml", "--set", setting).stderr
