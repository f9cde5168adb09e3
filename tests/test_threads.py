import subprocess
import sys

SCRIPT = """
from threadpoolctl import threadpool_info, threadpool_limits
from skbimod._running import single_threaded

with single_threaded():
    n_libraries = len(threadpool_info())
import sklearn.cluster

assert len(threadpool_info()) > n_libraries

def counts():
    return {library["num_threads"] for library in threadpool_info()}

with threadpool_limits(2):
    before = counts()
    with single_threaded():
        assert counts() <= {1}
    assert counts() == before
"""


def test_a_library_that_is_loaded_later_is_limited_too():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True)
