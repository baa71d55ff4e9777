from types import SimpleNamespace

from harjax.training import machine


def test_freed_memory_is_handed_back_once_each_time_the_process_grows(monkeypatch):
    trimmed, now = [], SimpleNamespace(rss=0)
    monkeypatch.setattr(machine.platform, "libc_ver", lambda: ("glibc", ""))
    monkeypatch.setattr(
        machine.ctypes, "CDLL", lambda _: SimpleNamespace(malloc_trim=lambda _: trimmed.append(now.rss))
    )
    monkeypatch.setattr(machine.psutil, "Process", lambda: SimpleNamespace(memory_info=lambda: now))
    freed = machine.FreedMemory()
    for size in (100, 105, 130, 100, 109, 111, 200, 200):
        now.rss = size
        freed.release_if_grown()
    assert trimmed == [130, 111]
