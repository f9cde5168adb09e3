"""Settings shared by the tests and the doctests."""

import gc
import os
import sys
from pathlib import Path

import pytest

# Tests run in several processes, and threads inside those only compete.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ.setdefault("MPLBACKEND", "Agg")
# LSL looks for streams on the whole network by default. Tests must stay on this machine.
os.environ["LSLAPICFG"] = str(Path(__file__).parent / "tests" / "lsl-loopback.cfg")
# The libraries create many lasting objects, which the garbage collector would walk often.
gc.set_threshold(50_000)


def pytest_collection_finish():
    """Leave all that has been imported out of later garbage collections."""
    gc.freeze()


@pytest.fixture(autouse=True)
def _close_figures():
    """Close the figures of each test and doctest, because any test may follow it in a worker."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
