"""Hashes of estimators, code and data, which decide whether stored work can be reused."""

import hashlib
import inspect
import pickle
import sysconfig
import types
import uuid
from collections.abc import Mapping
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from .._trials import PairedTrials, describe_layout, source_trials

_PACKAGES = (
    "skbimod", "imbalanced-learn", "mne", "numpy", "pandas", "pyriemann", "scikit-learn", "scipy",
    "skorch", "torch",
)  # fmt: skip
_LIBRARY_FOLDERS = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


@cache
def package_versions() -> dict[str, str]:
    """Return the versions of the packages that a result depends on."""
    return {name: metadata.version(name) for name in _PACKAGES}


def _is_users(definition: Any) -> bool:
    """Tell whether this is the user's own code, which no version number describes."""
    module = inspect.getmodule(definition)
    if module is None or module.__name__ == "__main__":
        return True
    file = vars(module).get("__file__")  # getattr would load a lazy module
    ours = module.__name__.partition(".")[0] == "skbimod"
    return bool(file) and not ours and not str(file).startswith(_LIBRARY_FOLDERS)


def _users_sources(module: types.ModuleType) -> dict[str, bytes]:
    """Read a user's module, and all of the user's modules that it refers to."""
    sources, pending = {}, [module]
    while pending:
        module = pending.pop()
        if module.__name__ not in sources and _is_users(module):
            file = Path(vars(module).get("__file__") or "")
            sources[module.__name__] = file.read_bytes() if file.is_file() else b""
            pending += filter(None, map(inspect.getmodule, list(vars(module).values())))
    return sources


def _names_in(code: types.CodeType) -> list[str]:
    inner = [const for const in code.co_consts if isinstance(const, types.CodeType)]
    return [*code.co_names, *(name for part in inner for name in _names_in(part))]


def _is_frozen(estimator: Any) -> bool:
    """Tell whether cloning keeps the fitted state, which then decides the result too."""
    default = BaseEstimator.__sklearn_clone__
    has_own_clone = getattr(type(estimator), "__sklearn_clone__", default) is not default
    return has_own_clone and clone(estimator) is estimator


def _parts(value: Any) -> Any:
    """List the parts of an object that decide its behaviour."""
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, types.ModuleType):
        return [value.__name__, _users_sources(value)]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, staticmethod | classmethod | property):
        return value.fget if isinstance(value, property) else value.__func__
    if isinstance(value, type):
        members = {k: v for k, v in vars(value).items() if k[:2] != "__" or inspect.isfunction(v)}
        members.pop("_abc_impl", None)
        return [
            value.__module__,
            value.__qualname__,
            _is_users(value) and [members, value.__bases__],
        ]
    if isinstance(value, types.FunctionType):
        parts = [value.__module__, value.__qualname__, value.__code__]
        if _is_users(value) or "<locals>" in value.__qualname__:
            parts += [value.__defaults__, value.__kwdefaults__]
            parts += [cell.cell_contents for cell in value.__closure__ or ()]
        if _is_users(value):
            parts += [value.__globals__.get(name) for name in _names_in(value.__code__)]
        return parts
    if hasattr(value, "get_params") and not _is_frozen(value):
        return [type(value), value.get_params(deep=False)]
    if type(value).__module__.startswith("sklearn.metrics"):  # a scorer may wrap a user's function
        return [type(value), vars(value)]
    if isinstance(value, pd.DataFrame):
        hashable = value.astype(dict.fromkeys(value.columns[value.dtypes == "object"], str))
        return [list(value), pd.util.hash_pandas_object(hashable, index=False).to_numpy()]
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.tolist()
    if isinstance(value, PairedTrials):
        return [trials_fingerprint(value)]
    try:
        return [type(value), joblib.hash(value)]
    except (pickle.PicklingError, TypeError, ValueError):
        return uuid.uuid4().hex  # its state cannot be read, so no result is ever reused


def _describe(value: Any, enclosing: tuple[int, ...] = ()) -> str:
    if value is None or isinstance(value, str | bytes | int | float):
        return repr(value)
    if id(value) in enclosing:
        return "..."
    enclosing = (*enclosing, id(value))
    if isinstance(value, list | tuple):
        return f"[{', '.join(_describe(part, enclosing) for part in value)}]"
    return _describe(_parts(value), enclosing)


def fingerprint(*values: Any) -> str:
    """Hash estimators by their parameters, a user's functions by their code, data by content."""
    return hashlib.sha256(_describe([package_versions(), *values]).encode()).hexdigest()[:32]


def trials_fingerprint(trials: PairedTrials) -> str:
    """Hash the signals, channels and metadata."""
    digest, described = hashlib.sha256(), []
    for signals in trials.signals.values():
        for trial in source_trials(signals)[0]:
            digest.update(trial.data)
        described += describe_layout(signals)
    return fingerprint(digest.hexdigest(), described, trials.metadata)
