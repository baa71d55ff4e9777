import hashlib
import re
import shutil
import subprocess

import pytest

import harjax
from harjax.kernels import cpu
from harjax.kernels.cpu import library
from tests.harjax import toys
from tests.harjax.weights import assert_same_training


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
    assert_same_training(tmp_path, trained)


def test_a_library_that_will_not_load_is_built_again_once(tmp_path, builds, monkeypatch):
    content = b"\x7fELF of another machine"
    (tmp_path / f"kernels-{library._identity()}.so").write_bytes(content + hashlib.sha256(content).digest())
    assert library.open_or_build([tmp_path]).harjax_widest_vectors() >= 0
    assert len(builds) == 1
    monkeypatch.setattr(
        library, "_build", lambda folder: builds.append(1) or shutil.copyfile(__file__, folder / "a")
    )
    with pytest.raises(OSError, match="ELF"):
        library.open_or_build([tmp_path / "other"])
    assert len(builds) == 2


@pytest.mark.skipif(not shutil.which("readelf"), reason="It takes binutils to look into the library.")
def test_it_needs_only_the_c_runtime_and_offers_only_its_own_names():
    def read(option):
        return subprocess.check_output(["readelf", "--wide", option, library.load()._name], text=True)

    needed = re.findall(r"NEEDED.*\[(.*?)\.so", read("--dynamic"))
    assert needed and all(re.fullmatch(r"lib(c|m|pthread|dl)|ld-.*", name) for name in needed)
    offered = [
        line.split()[-1]
        for line in read("--dyn-syms").splitlines()
        if " FUNC " in line and " UND " not in line
    ]
    assert offered and all(name.startswith("harjax_") for name in offered)


def test_no_flag_of_the_users_chooses_the_instructions(tmp_path, monkeypatch):
    commands = []
    monkeypatch.setenv("CXX", "true -mavx2")
    monkeypatch.setenv("CXXFLAGS", "-g -march=native -mtune=generic -mavx512f")
    monkeypatch.setattr(
        subprocess,
        "run",
        lambda command, **_: commands.append(command) or subprocess.CompletedProcess(command, 0),
    )
    library._build(tmp_path)
    (portable,) = (command for command in commands if "-DVARIANT=portable" in command)
    assert "-g" in portable and [flag for flag in portable if str(flag).startswith("-m")] == [
        "-mtune=generic"
    ]
