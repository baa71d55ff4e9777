"""Time and memory of a sweep of 1,000 tiny trials on simulated data, against one of 100. Linux only.

Compilations are cached, so that they do not hide what each trial costs.
"""

import argparse
import resource
import tempfile

from benchmarks.processes import run_python

SWEEP = """
import harjax, logging, numpy
logging.disable(logging.WARNING)  # Most trials learn nothing, and would say so.
config = harjax.Config(simulated_subjects=4, window=16, stride=800, model="lstm", units=4, epochs=1)
grid = {{"learning_rate": numpy.geomspace(1e-4, 1e-1, {trials}).tolist()}}
result = harjax.sweep(config, grid, {workdir!r}, prune={prune})
assert result["trials"]["done"] == {trials}
"""


def processor_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure(trials: int, prune: bool) -> tuple[float, float, float]:
    """Returns a sweep's seconds on the clock and on the processor, and its peak memory in GB."""
    with tempfile.TemporaryDirectory() as workdir:
        before = processor_seconds()
        seconds, peak = run_python(SWEEP.format(trials=trials, workdir=workdir, prune=prune))
        return seconds, processor_seconds() - before, peak / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--prune", action="store_true", help="keep an Optuna study of the trials too")
    prune = parser.parse_args().prune
    measure(2, prune)
    few, many = measure(100, prune), measure(1000, prune)
    for title, small, large in zip(("Seconds", "Processor seconds", "Peak GB"), few, many, strict=True):
        print(f"{title}: {small:.2f} for 100 trials, {large:.2f} for 1,000 ({large / small:.2f}x)")


if __name__ == "__main__":
    main()
