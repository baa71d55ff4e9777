import os
import platform
import subprocess
import sys
from types import SimpleNamespace

import pytest

from harjax.hardware import memory

# Prints the pages that a thread faults in when it fills a buffer like the one it has just freed.
REFILL = """
import resource, threading
from harjax.hardware import memory

def refill():
    for _ in range(2):
        before = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
        b"x" * (40 << 20)
    print(resource.getrusage(resource.RUSAGE_THREAD).ru_minflt - before)

memory.keep_freed_memory()
threading.Thread(target=refill).start()
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="Only glibc is tuned.")
@pytest.mark.parametrize(("setting", "kept"), [({}, True), ({"MALLOC_ARENA_MAX": "8"}, False)])
def test_a_freed_buffer_is_kept_unless_the_user_has_tuned_malloc(setting, kept):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("MALLOC_")}
    faults = subprocess.check_output([sys.executable, "-c", REFILL], env=environment | setting)
    assert (int(faults) < 10) == kept


def test_freed_memory_is_handed_back_once_each_time_the_process_grows(monkeypatch):
    trimmed, now = [], SimpleNamespace(rss=0)
    monkeypatch.setattr(memory.platform, "libc_ver", lambda: ("glibc", ""))
    monkeypatch.setattr(
        memory.ctypes, "CDLL", lambda _: SimpleNamespace(malloc_trim=lambda _: trimmed.append(now.rss))
    )
    monkeypatch.setattr(memory.psutil, "Process", lambda: SimpleNamespace(memory_info=lambda: now))
    freed = memory.FreedMemory()
    for size in (100, 105, 130, 100, 109, 111, 200, 200):
        now.rss = size
        freed.release_if_grown()
    assert trimmed == [130, 111]
