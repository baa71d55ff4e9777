import os
import socket
from pathlib import Path

import pytest

from datasets_builders import prepared
from datasets_builders.errors import InputError
from datasets_builders.options import ReadOptions


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch):
    resolve = socket.getaddrinfo

    def guarded(host, *args, **kwargs):
        if host != "127.0.0.1":
            pytest.fail(f"A test looked up {host}.")
        return resolve(host, *args, **kwargs)

    monkeypatch.setattr(socket, "getaddrinfo", guarded)
    monkeypatch.setenv("no_proxy", "*")


@pytest.fixture
def real_data():
    folder = os.environ.get("HARJAX_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("HARJAX_TEST_DATA does not name a folder of real recordings.")
    return Path(folder)


@pytest.fixture
def data_dir(tmp_path_factory):
    return tmp_path_factory.mktemp("prepared")


@pytest.fixture
def load(data_dir):
    def load(name, source=None, **options):
        return prepared.load(name, source=source, data_dir=data_dir, options=ReadOptions(**options))

    return load


@pytest.fixture
def refusal(load):
    """Returns the message with which a load is refused."""

    def refusal(name, source=None, **options):
        with pytest.raises(InputError) as caught:
            load(name, source, **options)
        assert len(str(caught.value).splitlines()) <= 2
        return str(caught.value)

    return refusal
