"""Checks and times harjax on a machine with a GPU and no network."""

from pathlib import Path

# What `python -m benchmarks.gpu.kit` packs for such a machine.
KIT = Path(__file__).parents[2] / "kit"
DATA, PACKAGES = "uci_har.zip", "packages"
