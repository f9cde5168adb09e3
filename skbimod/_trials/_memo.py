"""The cache that lets a step which learns nothing run once for all subsets of some trials."""

import hashlib
import inspect
import io
import pickle
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from typing import Any, TypeVar

import joblib
import numpy as np

from ._paired import PairedTrials
from ._signals import Signals

_Result = TypeVar("_Result", np.ndarray, Signals)
_Any = TypeVar("_Any")
_MEMO_BYTES = 2**30
_SUBSET_BYTES = 2**27  # each fold has results of its own, so these get a smaller allowance


class Memo:
    """Results of row-by-row work on one set of trials, shared by all its subsets."""

    subset_bytes = 0  # the size of what `once_for_these` has kept

    def __init__(self, root: Signals, budget: list[int] | None = None) -> None:
        self.root = root
        self.results: dict[Hashable, Any] = {}
        self.budget = budget or [_MEMO_BYTES]  # one cell, shared with derived memos

    def get(self, key: Hashable, compute: Callable[[Signals], Any]) -> Any:
        """Return the result for all trials, or None if there is no room to keep it."""
        if key not in self.results and self.budget[0] > 0:
            result = compute(self.root)
            if isinstance(result, np.ndarray):
                self.budget[0] -= result.nbytes
            else:
                if not np.may_share_memory(result._buffer, self.root._buffer):
                    self.budget[0] -= result._buffer.nbytes
                result = _with_memo(result, self.budget)
            self.results[key] = result
        return self.results.get(key)


def _with_memo(signals: Signals, budget: list[int] | None = None) -> Signals:
    return signals._view(_memo=Memo(signals._view(), budget), _memo_rows=np.arange(len(signals)))


def memoized(trials: PairedTrials) -> PairedTrials:
    """Start remembering what ``once`` computes, for these trials and all their subsets."""
    return trials.replace(
        {name: s if s._memo else _with_memo(s._compact()) for name, s in trials.signals.items()}
    )


def state_of(estimator: Any) -> dict[str, Any]:
    """Return an estimator's parameters and fitted attributes, without private bookkeeping."""
    return {name: value for name, value in sorted(vars(estimator).items()) if name[0] != "_"}


def _as_key(value: Any, enclosing: tuple[int, ...] = ()) -> Any:
    """Turn parameters into a key that is equal for clones and differs if any value does."""
    if value is None or isinstance(value, str | int | float | type) or inspect.isroutine(value):
        return value
    if id(value) in enclosing:
        return ...
    enclosing = (*enclosing, id(value))
    if isinstance(value, Mapping):
        return dict, _as_key(list(value.items()), enclosing)
    if isinstance(value, list | tuple):
        return tuple(_as_key(part, enclosing) for part in value)
    if hasattr(value, "get_params"):
        return type(value), _as_key(state_of(value), enclosing)
    return type(value), joblib.hash(value)


def once(signals: Signals, key: Any, compute: Callable[[Signals], _Result]) -> _Result:
    """Run work in which no row depends on another; ``key`` must identify it fully."""
    if signals._memo is None:
        return compute(signals)
    try:
        key = _as_key(key)
    except (pickle.PicklingError, TypeError):  # its content cannot be seen, so reuse nothing
        return compute(signals)
    return signals._once(key, compute)


def _digest(content: Any) -> bytes:
    """Hash the content of an object, whichever of its parts are shared."""
    pickler = pickle.Pickler(buffer := io.BytesIO())
    pickler.fast = True
    pickler.dump(content)
    return hashlib.sha256(buffer.getbuffer()).digest()


def once_for_these(trials: PairedTrials, key: Any, compute: Callable[[], _Any]) -> _Any:
    """Run work that depends on exactly these trials together, such as a fit without labels.

    The content of ``key`` must identify the work fully. Each call returns a copy of the result.
    """
    parts = trials.signals.values()
    memos = [part._memo for part in parts if part._memo is not None]
    if len(memos) < len(parts):
        return compute()
    rows, metadata = [part._memo_rows.tolist() for part in parts], trials.metadata
    try:
        content = _digest((key, rows, list(metadata), metadata.to_numpy(object).tolist()))
    except (pickle.PicklingError, AttributeError, RecursionError, TypeError, ValueError):
        return compute()  # its content cannot be seen, so reuse nothing
    memo, full_key = memos[0], (content, *memos[1:])
    if full_key in memo.results:
        return pickle.loads(memo.results[full_key])
    result = compute()
    if memo.subset_bytes < _SUBSET_BYTES:
        with suppress(pickle.PicklingError, AttributeError, TypeError):
            memo.results[full_key] = pickle.dumps(result)
            memo.subset_bytes += len(memo.results[full_key])
    return result
