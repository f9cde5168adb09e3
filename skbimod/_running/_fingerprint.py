"""The hashes that decide whether stored work can be reused.

Work is reused only if the data, the pickled estimator and the installed packages are the same and,
if the estimator holds code that is not installed, every Python file that could be imported.
"""

import hashlib
import io
import sys
import sysconfig
import uuid
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from functools import cache
from importlib import metadata
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import cloudpickle
import joblib
import numpy as np
import pandas as pd

from .._trials import PairedTrials, describe_layout, source_trials

_REPORTED = (
    "skbimod", "imbalanced-learn", "mne", "numpy", "pandas", "pyriemann", "scikit-learn", "scipy",
    "skorch", "torch",
)  # fmt: skip
_CACHED_FUNCTION = type(cache(print))
_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib"))


@cache
def package_versions() -> dict[str, str]:
    """Return the versions of the main packages, for a report."""
    return {name: metadata.version(name) for name in _REPORTED}


@cache
def _is_installed(path: Path) -> bool:
    """Tell whether an installer put this top-level module or package where it is."""
    folder = path.parent
    if folder.name in ("site-packages", "dist-packages", "lib-dynload", "DLLs"):
        return True
    listed = f"\n{path.name}".encode()  # as after 'pip install --target'
    records = (b"\n" + record.read_bytes() for record in folder.glob("*.dist-info/RECORD"))
    return folder == _STANDARD_LIBRARY or any(
        listed + b"/" in record or listed + b"," in record for record in records
    )


def _own_paths(module: ModuleType) -> list[Path]:
    """Return the files or folders of a top-level module, unless it is installed."""
    attributes = vars(module)  # getattr would load a lazy module
    places = attributes.get("__path__") or [attributes.get("__file__")]
    paths = [Path(place) for place in places if place and module.__name__ != "skbimod"]
    return [path for path in paths if not _is_installed(path)]


def _importable_paths() -> Iterator[Path]:
    """Yield the files and folders on the import path that are not installed."""
    for folder in (Path(entry).absolute() for entry in sys.path):
        for path in folder.glob("*"):
            is_code = path.suffix == ".py" or (path.name.isidentifier() and any(path.glob("*.py")))
            if is_code and not _is_installed(path):
                yield path


def _sources(paths: Iterable[Path]) -> list[bytes]:
    """Hash each Python file at or under these paths."""
    files = {file for path in paths for file in (path.rglob("*.py") if path.is_dir() else [path])}
    return [hashlib.sha256(file.read_bytes()).digest() for file in sorted(files) if file.is_file()]


class _Hasher(cloudpickle.Pickler):
    """Pickles the same content to the same bytes in any process. Nothing loads these bytes."""

    def __init__(self) -> None:
        self._bytes = io.BytesIO()
        super().__init__(self._bytes)
        self._texts: dict[str, str] = {}

    def persistent_id(self, value: Any) -> Any:
        """Stand in for a value whose pickle depends on more than its content."""
        if type(value) is str:  # a pickle tells one string from two equal ones
            return self._texts.setdefault(value, value)
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        if isinstance(value, CodeType):  # without its place in a file or a notebook
            parts = "code", "consts", "names", "varnames", "freevars", "exceptiontable"
            return [getattr(value, f"co_{part}") for part in parts]
        if isinstance(value, PairedTrials):
            return _trials_fingerprint(value)
        if isinstance(value, pd.DataFrame):
            hashable = value.astype(dict.fromkeys(value.columns[value.dtypes == "object"], str))
            return [list(value), pd.util.hash_pandas_object(hashable, index=False).to_numpy()]
        if isinstance(value, np.ndarray):
            return value.tolist() if value.dtype == object else joblib.hash(value, coerce_mmap=True)
        return None

    def reducer_override(self, value: Any) -> Any:
        """Leave out the random name that cloudpickle gives a class."""
        reduced = super().reducer_override(value)
        if isinstance(value, type) and reduced is not NotImplemented and len(reduced) > 2:
            members = reduced[2][0]
            members.pop("__slotnames__", None)  # which pickling an instance adds
            return str, (value.__qualname__, value.__bases__), members
        return reduced

    def hash(self, value: Any) -> str:
        """Return the hash of one value."""
        try:
            self.dump(value)
        except Exception as error:  # a __reduce__ may raise anything
            warnings.warn(
                "Stored work cannot be reused, because the estimator, or a variable that its code "
                f"uses, cannot be pickled: {error}",
                stacklevel=2,
            )
            return uuid.uuid4().hex
        return hashlib.sha256(self._bytes.getbuffer()).hexdigest()[:32]


class _MethodHasher(_Hasher):
    """Pickles installed code by name, and other code whole, with the variables that it uses."""

    def __init__(self, undo: ExitStack) -> None:
        super().__init__()
        self.own_code: dict[ModuleType, list[Path]] = {}
        self._undo = undo

    def reducer_override(self, value: Any) -> Any:
        """Notice code that is not installed."""
        name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
        module = sys.modules.get(str(name).partition(".")[0])
        if module is not None and ((paths := _own_paths(module)) or name == "__main__"):
            self.own_code[module] = paths
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                self._undo.callback(cloudpickle.unregister_pickle_by_value, module)
            if isinstance(value, _CACHED_FUNCTION):
                return str, (value.__wrapped__,)  # it would be pickled by name
        return super().reducer_override(value)


def fingerprint(*values: Any) -> str:
    """Hash some values by their content."""
    return _Hasher().hash(values)


def method_fingerprints(methods: Iterable[Any]) -> list[str]:
    """Hash each method together with all code that it could run."""
    # The name of such a folder holds the package's version.
    packages = sorted({path.name for entry in sys.path for path in Path(entry).glob("*.*-info")})
    installed = fingerprint(sys.version, packages, _sources([Path(__file__).parents[1]]))
    hashes, own_paths = [], set[Path]()
    for method in methods:
        with ExitStack() as undo:
            hasher = _MethodHasher(undo)
            hashes.append((hasher.hash(method), bool(hasher.own_code)))
        own_paths.update(*hasher.own_code.values())
    uses_own = any(is_own for _, is_own in hashes)
    own = fingerprint(_sources([*own_paths, *_importable_paths()])) if uses_own else ""
    return [fingerprint(method, installed, is_own and own) for method, is_own in hashes]


def _trials_fingerprint(trials: PairedTrials) -> str:
    """Hash the signals, channels and metadata."""
    digest, described = hashlib.sha256(), []
    for signals in trials.signals.values():
        for trial in source_trials(signals)[0]:
            digest.update(trial.data)
        described += describe_layout(signals)
    return fingerprint(digest.hexdigest(), described, trials.metadata)
