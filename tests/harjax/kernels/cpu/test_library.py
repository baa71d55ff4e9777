import shutil

import pytest

import harjax
from harjax.kernels import cpu
from harjax.kernels.cpu import library
from tests.harjax import toys


@pytest.fixture
def builds(monkeypatch):
    """Counts builds, and makes each a copy of the real one."""
    real, calls = library.load()._name, []
    monkeypatch.setattr(
        library,
        "_build",
        lambda folder: calls.append(1) or (shutil.copy(real, folder) and next(folder.iterdir())),
    )
    return calls


def test_it_is_built_once_in_the_first_folder_that_takes_it(tmp_path, builds):
    (tmp_path / "file").touch()
    folders = [tmp_path / "file/within", tmp_path / "cache"]
    assert [library.open_or_build(folders).harjax_widest_vectors() >= 0 for _ in range(2)] == [True, True]
    assert (len(builds), len(list(folders[1].iterdir()))) == (1, 1)


def test_a_library_that_was_cut_short_is_built_again(tmp_path, builds):
    (tmp_path / f"kernels-{library._identity()}.so").write_bytes(b"\x7fELF" + bytes(100))
    library.open_or_build([tmp_path])
    assert len(builds) == 1


@pytest.mark.parametrize(
    ("compiler", "message"), [("no-such-compiler", "no C\\+\\+ compiler"), ("false", "false failed")]
)
def test_a_missing_or_failing_compiler_is_named(tmp_path, monkeypatch, compiler, message):
    monkeypatch.setenv("CXX", compiler)
    with pytest.raises(library.BuildError, match=message):
        library.open_or_build([tmp_path])
    assert not list(tmp_path.iterdir())


def test_without_a_compiler_a_run_warns_and_trains_by_the_scan(trained, tmp_path, monkeypatch):
    warnings = []
    monkeypatch.setattr(library, "_load_once", lambda: library.BuildError("there is no C++ compiler"))
    monkeypatch.setattr(cpu, "kernel", cpu.kernel.__wrapped__)
    monkeypatch.setattr(cpu.log, "warning", lambda *arguments: warnings.append(arguments))
    harjax.train(toys.config(), tmp_path, data=toys.windows())
    assert len(warnings) == 1
    toys.assert_same_training(tmp_path, trained)
