"""Checks every kernel against the scan, trains the default on UCI-HAR, and times steps and a grid beside PyTorch.

It needs no network, only the kit from `python -m benchmarks.gpu.kit`. Each row has a process and a time limit of its
own, and gpu.md and gpu.json are written after each. Without a GPU it is a rehearsal, which runs the CPU's kernels
and compiles the Triton ones for an H100. This process imports neither JAX nor PyTorch, so their crashes spare it.
"""

import argparse
import contextlib
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.gpu import DATA, KIT, PACKAGES

Row = dict[str, Any]

_NETWORKS: dict[str, dict[str, Any]] = {
    "the default": {"model": "spectral_blstm", "units": 40},
    "a BLSTM of 100 units": {"units": 100},
    "a BLSTM of 200 units": {"units": 200},
}
_UCI_BATCH = {"batch": 64, "steps": 128, "inputs": 9, "layers": 1}
_KEPT_CHARACTERS = 4000


class Part(NamedTuple):
    """A function of parts.py with its arguments. `rival` is the title of harjax's row for the same work."""

    title: str
    function: str
    arguments: dict[str, Any]
    limit_s: float = 60
    rival: str | None = None


def parts_for(machine: Row, data: Path, precision: str) -> Iterator[Part]:
    """Yields the parts, with those last that are missed least if time runs out."""
    on_gpu, kernels = machine.get("platform") != "cpu", machine.get("kernels", {})
    checks = [
        Part(f"Kernel {name}: {case}", "kernel", {"case": case, "name": name})
        for case, names in kernels.items()
        for name in names
    ]
    yield from (part for part in checks if part.arguments["name"] != "cudnn")
    work = {"data": str(data), "precision": precision}
    yield Part("Training the default", "train", work, 120)
    for network, sizes in _NETWORKS.items():
        step = {"shape": _UCI_BATCH | sizes | {"repeats": 90 if on_gpu else 8}, "precision": precision}
        yield Part(title := f"Step of {network}", "harjax_step", step)
        yield Part(f"{title}, in PyTorch", "pytorch_step", step | {"on_gpu": on_gpu}, rival=title)
    yield Part(title := "Grid of 4 BLSTMs", "harjax_grid", work, 120)
    yield Part(f"{title}, in PyTorch", "pytorch_grid", work | {"on_gpu": on_gpu}, 120, rival=title)
    yield from (part for part in checks if part.arguments["name"] == "cudnn")
    if not on_gpu:
        yield from (Part(f"Triton for an H100: {case}", "compiled", {"case": case}) for case in kernels)


def run(part: Part, seconds_left: float, kit: Path) -> Row:
    """Runs a part with nothing compiled, and returns its row whatever becomes of it."""
    row: Row = {"title": part.title, "status": "not run", "summary": "no time was left", "wall_s": 0.0}
    if (limit_s := min(part.limit_s, seconds_left)) < 1:
        return row
    with tempfile.TemporaryDirectory() as scratch:
        figures, log, began = Path(scratch, "figures.json"), Path(scratch, "log"), time.perf_counter()
        command = [
            sys.executable,
            "-m",
            "benchmarks.gpu.parts",
            part.function,
            json.dumps(part.arguments),
            str(figures),
        ]
        status = _exit_status(command, _environment(kit, scratch), log, limit_s)
        row["wall_s"] = time.perf_counter() - began
        output = log.read_text(errors="replace").strip()[-_KEPT_CHARACTERS:]
        if status == 0:
            found = json.loads(figures.read_text())
            return row | {
                "status": "passed" if found.pop("passed", True) else "FAILED",
                **found,
                "log": output,
            }
    last_line = output.rpartition("\n")[2][:200]
    cause = f"stopped after {limit_s:.0f} s" if status is None else f"exit status {status}: {last_line}"
    return row | {"status": "FAILED", "summary": cause, "log": output}


def _environment(kit: Path, scratch: str) -> dict[str, str]:
    """Gives a part the kit's packages, empty caches, and one GPU, which is all that PyTorch would use."""
    paths = [str(kit.resolve() / PACKAGES), str(KIT.parent), os.getenv("PYTHONPATH")]
    return os.environ | {
        "PYTHONPATH": os.pathsep.join(filter(None, paths)),
        "CUDA_VISIBLE_DEVICES": os.getenv("CUDA_VISIBLE_DEVICES", "0").partition(",")[0],
        **dict.fromkeys(("XDG_CACHE_HOME", "TRITON_CACHE_DIR", "TMPDIR"), scratch),
        "PYTHONFAULTHANDLER": "1",
    }


def _exit_status(command: list[str], environment: dict[str, str], log: Path, limit_s: float) -> int | None:
    """Returns None if the limit ended it. Whatever it has started, such as a compiler, ends with it."""
    with log.open("wb") as file:
        process = subprocess.Popen(command, env=environment, stdout=file, stderr=file, start_new_session=True)
    try:
        return process.wait(limit_s)
    except subprocess.TimeoutExpired:
        return None
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)


def compared(row: Row, rival: Row | None) -> Row:
    """Adds how many times as fast harjax was: by the time of a step, or else from launch to exit."""
    if not (rival and row["status"] == rival["status"] == "passed"):
        return row
    measure = "seconds" if "seconds" in row else "wall_s"
    ratio = row[measure] / rival[measure]
    return row | {"ratio": ratio, "summary": f"{row['summary']}; harjax is {ratio:.2f} times as fast"}


class Table:
    """Keeps gpu.md and gpu.json up to date, and prints each row."""

    def __init__(self, folder: Path, precision: str) -> None:
        self.rows: dict[str, Row] = {}
        self._folder, self._precision = folder, precision
        folder.mkdir(parents=True, exist_ok=True)
        self._print(f"Both libraries multiply at --precision={precision}.\n")
        self._print("| Row | Status | Result | Launch to exit, s |\n|---|---|---|---|")

    def add(self, row: Row) -> None:
        self.rows[row["title"]] = row
        draft = self._folder / ".gpu.json.partial"
        draft.write_text(json.dumps({"precision": self._precision, "rows": [*self.rows.values()]}, indent=1))
        draft.replace(self._folder / "gpu.json")
        self._print(
            f"| {row['title']} | {row['status']} | {row['summary'].replace('|', '/')} | {row['wall_s']:.1f} |"
        )

    def _print(self, line: str) -> None:
        print(line, flush=True)
        with (self._folder / "gpu.md").open("a", encoding="utf-8") as file:
            print(line, file=file)


def main() -> int:
    """Returns 1 unless every row has passed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kit", type=Path, default=KIT)
    parser.add_argument("--output", type=Path, default=Path(time.strftime("runs/gpu-%Y%m%d-%H%M%S")))
    parser.add_argument("--precision", choices=["highest", "high"], default="highest", help="high is TF32")
    parser.add_argument(
        "--only", type=re.compile, default="", help="run the rows whose title has this pattern"
    )
    parser.add_argument("--seconds", type=float, default=470, help="the limit for all rows together")
    flags = parser.parse_args()
    if not (flags.kit / DATA).is_file():
        parser.error(
            f"There is no {flags.kit / DATA}. Make the kit with `python -m benchmarks.gpu.kit`, and bring it."
        )
    if any(flags.output.glob("gpu.*")):
        parser.error(f"{flags.output} has a gpu.md or a gpu.json already. Choose another --output.")
    deadline, table = time.perf_counter() + flags.seconds, Table(flags.output, flags.precision)
    with tempfile.TemporaryDirectory() as data:
        shutil.unpack_archive(flags.kit / DATA, data)
        table.add(machine := run(Part("Machine", "machine", {}), flags.seconds, flags.kit))
        for part in parts_for(machine, Path(data), flags.precision):
            if flags.only.search(part.title):
                row = run(part, deadline - time.perf_counter(), flags.kit)
                table.add(compared(row, table.rows.get(part.rival or "")))
    print(f"\nWrote gpu.md and gpu.json in {flags.output}")
    return int(any(row["status"] != "passed" for row in table.rows.values()))


if __name__ == "__main__":
    sys.exit(main())
