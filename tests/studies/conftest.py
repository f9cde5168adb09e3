import pytest

from skbimod.studies import _estimate
from skbimod.studies._timing import Cost


@pytest.fixture
def seconds_per_fit(monkeypatch):
    """Return a function that fixes what the estimate takes a fit to cost, so that none is timed."""

    def fix(seconds):
        monkeypatch.setattr(_estimate, "time_fit", lambda sample: Cost(seconds, seconds, 1e9))

    return fix
