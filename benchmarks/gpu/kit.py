"""Packs what `python -m benchmarks.gpu` needs beside this checkout. Run it where harjax is installed.

The kit has UCI-HAR as it is prepared, which opens without Polars or TFDS, and the pure-Python packages that an
image with JAX, Triton and PyTorch is likely to lack or to have too old.
"""

import argparse
import subprocess
import sys
import zipfile
from pathlib import Path

import harjax
from benchmarks.gpu import DATA, KIT, PACKAGES

# For Python 3.12, JAX 0.11 or 0.12.1, and Triton 3.6 or later.
_BROUGHT = ("flax==0.12.12", "jax-triton==0.3.1", "filelock==4.6.1", "lazy-loader==0.6", "humanize==4.17.0")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--source", help="uci_har.zip; without it, a download")
    parser.add_argument("--kit", type=Path, default=KIT, help="the folder to make")
    parser.add_argument("--packages", nargs="+", default=_BROUGHT, help="pip's names for what to bring")
    flags = parser.parse_args()
    if flags.kit.exists():
        parser.error(f"{flags.kit} exists. Delete it, or name another folder with --kit.")
    signal = harjax.load_dataset(harjax.Config(dataset="uci_har", source=flags.source)).signal
    prepared = Path(signal.filename).parent  # type: ignore[attr-defined]
    install = ["install", "--quiet", "--no-deps", "--no-compile", "--only-binary=:all:"]
    install += ["--python-version=3.12", "--ignore-requires-python"]  # They are for that machine's Python.
    subprocess.run(
        [sys.executable, "-m", "pip", *install, f"--target={flags.kit / PACKAGES}", *flags.packages],
        check=True,
    )
    with zipfile.ZipFile(flags.kit / DATA, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in (prepared / "windows.json", *prepared.glob("*.npy")):
            archive.write(file, file.name)
    size = sum(file.stat().st_size for file in flags.kit.rglob("*") if file.is_file())
    print(f"Wrote {flags.kit}, {size / 2**20:.1f} MiB. Bring it with this checkout.")


if __name__ == "__main__":
    main()
