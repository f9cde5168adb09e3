import subprocess
import sys

from skbimod._running import _threads

SCRIPT = """
import runpy, sys
from threadpoolctl import threadpool_info, threadpool_limits
# By its file, because importing its package would load NumPy.
single_threaded = runpy.run_path(sys.argv[1])["single_threaded"]

with single_threaded():
    assert not threadpool_info()
import numpy

def counts():
    return {library["num_threads"] for library in threadpool_info()}

with threadpool_limits(2):
    before = counts()
    with single_threaded():
        assert counts() <= {1}
    assert counts() == before
"""


def test_a_library_that_is_loaded_later_is_limited_too():
    subprocess.run([sys.executable, "-c", SCRIPT, _threads.__file__], check=True)
