import itertools
import types

import numpy as np
import pytest

from datasets_builders.errors import InputError
from datasets_builders.options import ReadOptions
from datasets_builders.recordings.inspection import inspect
from tests.datasets_builders.samples import write


@pytest.fixture
def read(tmp_path):
    """Writes a file or a dict of files and inspects it. The result has the summary's keys, `signal` and `bouts`."""
    numbers = itertools.count()

    def read(content, name="source.csv", **options):
        name = "source" if isinstance(content, dict) else name
        found = inspect(write(tmp_path / str(next(numbers)) / name, content), ReadOptions(**options))
        bouts = [(b.subject, found.schema.classes[b.label], len(b.signal)) for b in found.bouts]
        signal = np.concatenate([bout.signal for bout in found.bouts])
        return types.SimpleNamespace(**found.summary(), signal=signal, bouts=bouts)

    return read


@pytest.fixture
def refused(read):
    """Returns the message with which `read` is refused."""

    def refused(*args, **options):
        with pytest.raises(InputError) as caught:
            read(*args, **options)
        assert len(str(caught.value).splitlines()) <= 2
        return str(caught.value)

    return refused
