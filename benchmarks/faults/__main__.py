"""python -m benchmarks.faults --kills=100"""

import argparse
import collections
import contextlib
import itertools
import multiprocessing
import os
import random
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.faults import stores, work
from harjax.cli.summaries import columns

_FAILING_SHARE = 0.05
_PLACES = ("disk", "gs", "s3")
_COUNTS = ("kills", "after a new save", "lost", "crashes", "finished", "differing")
_LONGEST_SECONDS = 900


class Case:
    """One kind of work in one place."""

    def __init__(self, kind: str, root: str, parent: Path, environment: dict[str, str]) -> None:
        self._kind, self._root, self._parent, self._environment = kind, root, parent, environment
        self.counts: collections.Counter[str] = collections.Counter()

    def attempt(self, workdir: str, seconds: float = _LONGEST_SECONDS) -> bool:
        """Starts the work in a new process, kills it after so long, and says whether it had ended by then."""
        with tempfile.TemporaryDirectory() as scratch:
            arguments = self._kind, workdir, self._parent, self._environment | {"TMPDIR": scratch}
            process = multiprocessing.Process(target=work.do, args=arguments)
            process.start()
            process.join(seconds)
            process.kill()
            process.join()
        self.counts["crashes"] += process.exitcode not in (0, -9)
        return process.exitcode != -9

    def measure(self, kills: int, expected: dict[str, bytes], draw: random.Random) -> None:
        """Kills the work at moments drawn from the length of an unbroken attempt, starting anew as each ends."""
        began = time.monotonic()
        self.attempt(workdir := f"{self._root}/{self._kind}-unbroken")
        length = time.monotonic() - began
        self._compare(workdir, expected)
        for number in itertools.count():
            if self.counts["kills"] == kills:
                return
            workdir = f"{self._root}/{self._kind}-{number}"
            before: dict[str, tuple[int, int]] = {}
            while self.counts["kills"] < kills:
                began = time.monotonic()
                if self.attempt(workdir, draw.uniform(0, length)):
                    if not before:  # It did all the work, so the machine was busier when that was timed.
                        length = time.monotonic() - began
                    break
                after = work.saved(workdir)
                lost = any(after.get(run, (0, 0)) < reached for run, reached in before.items())
                self.counts.update({"kills": 1, "after a new save": int(after != before), "lost": int(lost)})
                before = after
            else:
                self.attempt(workdir)
            self._compare(workdir, expected)

    def _compare(self, workdir: str, expected: dict[str, bytes]) -> None:
        self.counts.update(finished=1, differing=int(work.results(workdir) != expected))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    os.environ["HARJAX_LEASE_SECONDS"] = (
        "1"  # Shorter than a stall, so that leases lapse under their holders.
    )
    multiprocessing.set_start_method("forkserver")
    multiprocessing.set_forkserver_preload(work.PRELOADED)
    with contextlib.ExitStack() as held:
        disk = held.enter_context(tempfile.TemporaryDirectory())
        buckets = {scheme: held.enter_context(stores.emulated(scheme)) for scheme in _PLACES[1:]}
        buckets["gs"].seconds_between_writes = work.SECONDS_BETWEEN_WRITES
        for store in buckets.values():
            store.fail_at_random(_FAILING_SHARE, arguments.seed)
            os.environ.update(store.environment(direct=True))  # For this process, which only looks on.
        parent, expected = Path(disk, "expected-run"), {}
        for kind in work.KINDS:
            Case(kind, disk, parent, {}).attempt(f"{disk}/expected-{kind}")
            expected[kind] = work.results(f"{disk}/expected-{kind}")
        pairs, rows = list(itertools.product(work.KINDS, _PLACES)), []
        total: collections.Counter[str] = collections.Counter()
        for index, (kind, place) in enumerate(pairs):
            root, environment = (
                (buckets[place].url, buckets[place].environment()) if place in buckets else (disk, {})
            )
            case, kills = (
                Case(kind, root, parent, environment),
                len(range(index, arguments.kills, len(pairs))),
            )
            case.measure(kills, expected[kind], random.Random(f"{arguments.seed} {kind} {place}"))
            rows.append([kind, place, *(str(case.counts[name]) for name in _COUNTS)])
            print(*rows[-1], file=sys.stderr)
            total.update(case.counts)
    print(columns([["work", "place", *_COUNTS], *rows, ["all", "", *(str(total[name]) for name in _COUNTS)]]))
    for scheme, store in buckets.items():
        faults = ", ".join(f"{fault} {store.injected[fault]}" for fault in (*stores.FAULTS, "throttled"))
        print(f"{scheme}: {store.injected.total():,} requests; {faults}")
    return 1 if total["lost"] or total["crashes"] or total["differing"] else 0


if __name__ == "__main__":
    sys.exit(main())
