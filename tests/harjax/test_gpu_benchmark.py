"""The driver of `python -m benchmarks.gpu`, with stand-ins for its parts."""

import json
import subprocess
import sys
import zipfile

import pytest

from benchmarks.gpu import __main__ as driver

PARTS = """
import json, os, pathlib, signal, sys, time
function, _, output = sys.argv[1:]
if function == "crash":
    os.kill(os.getpid(), signal.SIGKILL)
time.sleep(1000 * (function == "hang"))
found = {"summary": function, "passed": function != "wrong", "seconds": len(function)}
pathlib.Path(output).write_text(json.dumps(found))
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    zipfile.ZipFile(tmp_path / "uci_har.zip", "w").close()
    popen = subprocess.Popen
    monkeypatch.setattr(
        subprocess, "Popen", lambda line, **rest: popen([line[0], "-c", PARTS, *line[3:]], **rest)
    )

    def run(parts, *flags):
        monkeypatch.setattr(driver, "parts_for", lambda *_: parts)
        monkeypatch.setattr(sys, "argv", ["gpu", f"--kit={tmp_path}", f"--output={tmp_path / 'out'}", *flags])
        return driver.main(), json.loads((tmp_path / "out/gpu.json").read_text())["rows"]

    return run


def test_a_crash_a_hang_and_a_wrong_result_each_lose_one_row(run, tmp_path):
    parts = [
        driver.Part(name, name, {}, limit_s=1 if name == "hang" else 60)
        for name in ("crash", "hang", "wrong", "ok")
    ]
    status, rows = run([*parts, driver.Part("theirs", "slower", {}, rival="ok")])
    assert (status, [row["status"] for row in rows]) == (1, ["passed", *["FAILED"] * 3, "passed", "passed"])
    assert (rows[1]["summary"], rows[2]["summary"], rows[-1]["ratio"]) == (
        "exit status -9: ",
        "stopped after 1 s",
        3,
    )
    assert all(
        f"| {row['title']} | {row['status']} |" in (tmp_path / "out/gpu.md").read_text() for row in rows
    )
    with pytest.raises(SystemExit):  # It never replaces earlier results.
        run(parts)


def test_rows_past_the_limit_are_listed_and_not_run(run):
    status, rows = run([driver.Part(name, name, {}) for name in ("hang", "ok")], "--seconds=2")
    assert (status, rows[-1]["status"]) == (1, "not run")


def test_a_gpu_has_every_kernel_checked_and_a_cpu_has_them_compiled(tmp_path):
    def functions(platform, kernels):
        machine = {"platform": platform, "kernels": {"small": kernels}}
        return [part.function for part in driver.parts_for(machine, tmp_path, "highest")]

    on_gpu, on_cpu = functions("gpu", ["triton", "cudnn"]), functions("cpu", ["cpp"])
    assert [(each.count("kernel"), each.count("compiled")) for each in (on_gpu, on_cpu)] == [(2, 0), (1, 1)]
