"""An edit to a module that a user's code imports is a change of the work."""

import importlib
import sys

import pytest

import harjax
from tests.harjax import toys

LOSS = "def loss(logits, targets):\n    {}\n    return WEIGHT * (logits - targets) ** 2\n"
FORMS = {
    "a constant": "from lab.scales import WEIGHT\n" + LOSS.format("pass"),
    "within the function": LOSS.format("from lab.scales import WEIGHT"),
    "through a relative import": "import lab.tools\n" + LOSS.format("WEIGHT = lab.tools.weight()"),
}


@pytest.fixture
def lab(tmp_path, monkeypatch):
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab/scales.py").write_text("WEIGHT = 1.0\n")
    (tmp_path / "lab/tools.py").write_text("from .scales import WEIGHT\ndef weight():\n    return WEIGHT\n")
    (tmp_path / "lab/unused.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    importlib.import_module("lab.unused")
    yield tmp_path / "lab"
    for name in [name for name in sys.modules if name.partition(".")[0] in ("lab", "mine")]:
        del sys.modules[name]


def assert_notices_the_edit(lab, work):
    first = work()
    (lab / "unused.py").write_text("# Nothing imports this.\n")
    assert work() == first
    (lab / "scales.py").write_text("WEIGHT = 2.0\n")
    with pytest.raises(harjax.InputError, match=r"the module lab\.scales has changed"):
        work()


def config(loss):
    return toys.config(loss=loss, epochs=1, devices=1)


@pytest.mark.parametrize("form", FORMS)
def test_a_file(lab, tmp_path, form):
    (file := tmp_path / "mine.py").write_text(FORMS[form])
    assert_notices_the_edit(lab, lambda: harjax.train(config(file), tmp_path / "run", data=toys.windows()))


def test_a_function_in_a_sweep(lab, tmp_path):
    (tmp_path / "mine.py").write_text(FORMS["through a relative import"])
    grid = {"loss": [importlib.import_module("mine").loss]}
    assert_notices_the_edit(
        lab, lambda: harjax.sweep(config(None), grid, tmp_path / "run", data=toys.windows())
    )
