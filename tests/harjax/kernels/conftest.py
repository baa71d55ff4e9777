import pytest

from harjax.kernels.cpu import library


@pytest.fixture(params=library.VECTORS)
def vectors(request, monkeypatch):
    """Runs the CPU kernels with each kind of vector that this CPU has."""
    index = library.VECTORS.index(request.param)
    if index > library.widest_vectors():
        pytest.skip(f"This CPU has no {request.param}.")
    monkeypatch.setattr(library, "widest_vectors", lambda: index)
