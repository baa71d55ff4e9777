import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from harjax.cli.main import main
from tests.datasets_builders.samples import G, plain_recording, write

pytestmark = pytest.mark.usefixtures("restore_logging")


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = [f"{subject}-{activity}-1.csv" for subject in ("p1", "p2") for activity in ("<b>$x$", "walk")]
    write(tmp_path / "study", dict.fromkeys(names, plain_recording(6)))


FLAGS = ["inspect", "--source=study", "--layout={subject}-{activity}-*"]


def test_json_is_one_object_and_writes_nothing(capsys):
    assert main([*FLAGS, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    np.testing.assert_allclose(
        [found.pop("mean"), found.pop("deviation")], [[0, 0, G], np.sqrt([0.5, 2, 4.5])], atol=1e-4
    )
    assert found.pop("notes") and not Path("inspection.html").exists()
    assert found == {
        "subjects": ["p1", "p2"],
        "classes": ["<b>$x$", "walk"],
        "positions": [],
        "channels": ["acc_x", "acc_y", "acc_z"],
        "rate_hz": 50,
        "gravity": True,
        "seconds": 24,
        "warnings": [],
    }


def test_the_page_plots_each_class_without_jax_and_names_stay_text():
    code = f"import sys; from harjax.cli.main import main; sys.exit(main({FLAGS}) or 'jax' in sys.modules)"
    root = Path(__file__).parents[3]
    done = subprocess.run(
        [sys.executable, "-c", f"import sys; sys.path.insert(0, {str(root)!r}); {code}"],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert ["p2", "0.10", "0.10", "0.20"] in [line.split() for line in done.stdout.splitlines()]
    page = Path("inspection.html").read_text()
    assert page.count("<img") == 2 and "<b>" not in page and "&lt;b&gt;$x$" in page


def test_only_its_own_page_is_replaced(capsys):
    flags = ["inspect", "--source=study/p1-walk-1.csv"]
    assert main(flags) == main(flags) == 0
    Path("inspection.html").write_text("Mine.")
    assert main(flags) == 2 and "not a file that harjax wrote" in capsys.readouterr().err
