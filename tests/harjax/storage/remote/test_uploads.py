import threading

import pytest

from harjax.storage.remote import uploads


def test_a_slow_link_gets_only_the_newest_version_and_the_writer_reads_its_own():
    sent, link = [], threading.Event()
    with uploads.in_background():
        uploads.submit("checkpoint", link.wait)
        for version in (b"1", b"2", b"3"):
            uploads.submit("metrics", lambda version=version: sent.append(version), version)
        before = uploads.written("metrics"), list(sent)
        link.set()
    assert before == (b"3", [])
    assert (uploads.written("metrics"), sent) == (None, [b"3"])


def test_a_failed_upload_is_not_reported_as_stopped_and_saved():
    with pytest.raises(ZeroDivisionError), uploads.in_background():
        uploads.submit("checkpoint", lambda: 1 / 0)
        raise KeyboardInterrupt


def test_nothing_follows_an_upload_that_failed_and_only_the_outer_block_waits():
    sent, link = [], threading.Event()
    with pytest.raises(ZeroDivisionError), uploads.in_background():
        with uploads.in_background():
            uploads.submit("checkpoint", lambda: link.wait() / 0)
        uploads.submit("result", lambda: sent.append("result"))
        link.set()
    assert not sent
