import shutil
from pathlib import Path

import pytest

import harjax


@pytest.mark.parametrize("name", ["model.tflite", "fw.h", "model", "model.json"])
def test_a_suffix_that_names_no_format_is_refused(trained, tmp_path, name):
    with pytest.raises(harjax.InputError, match=r"model\.onnx or model\.stablehlo"):
        harjax.export(trained, tmp_path / name)
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["model.stablehlo", "model.onnx"])
def test_an_export_holds_no_path_of_this_machine(trained, tmp_path, name):
    harjax.export(shutil.copytree(trained, tmp_path / "run"), tmp_path / "out" / name)
    content = b"".join(path.read_bytes() for path in (tmp_path / "out").iterdir())
    for folder in (Path(__file__).parent, Path(harjax.__file__).parent, tmp_path, "site-packages"):
        assert str(folder).encode() not in content
