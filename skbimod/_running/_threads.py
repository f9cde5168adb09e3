"""Keep the numerical libraries to one thread, without searching for them at every fit."""

import sys
from contextlib import AbstractContextManager
from functools import lru_cache

from threadpoolctl import ThreadpoolController


@lru_cache(maxsize=1)
def _libraries(n_modules: int) -> ThreadpoolController:
    """Find the loaded libraries. That takes milliseconds, and only an import loads another one."""
    return ThreadpoolController()


def single_threaded(user_api: str | None = None) -> AbstractContextManager:
    """Return a context that limits all libraries, or those of one API such as ``"blas"``."""
    return _libraries(len(sys.modules)).limit(limits=1, user_api=user_api)
