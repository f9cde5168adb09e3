"""Versioned files without pickle: a NumPy archive of arrays and one JSON header."""

import json
import os
import uuid
import zipfile
import zlib
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd


def write_atomically(path: str | PathLike, write: Callable[[IO[bytes]], Any]) -> None:
    """Write beside ``path`` and rename, so that a reader sees the whole file or none."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}.part")
    try:
        with partial.open("wb") as file:
            write(file)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if value is pd.NA or value is pd.NaT:
        return None
    raise TypeError(
        f"Cannot store {value!r}, a {type(value).__name__}. Convert it to text or a number."
    )


def write_archive(
    path: str | PathLike,
    kind: str,
    version: int,
    header: Mapping[str, Any],
    arrays: Mapping[str, np.ndarray],
) -> None:
    """Store ``arrays`` and a JSON ``header`` as format ``skbimod-<kind>``."""
    text = json.dumps({"format": f"skbimod-{kind}", "version": version, **header}, default=_plain)
    members: dict[str, Any] = {"header": np.frombuffer(text.encode(), dtype=np.uint8), **arrays}
    write_atomically(path, lambda file: np.savez(file, **members))


def read_archive(
    path: str | PathLike, kind: str, version: int
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Read a ``skbimod-<kind>`` file of any version up to ``version``."""
    if not Path(path).is_file():
        raise FileNotFoundError(f"No such file: {path}. Check the path.")
    if Path(path).name.endswith((".fif", ".fif.gz")) and not zipfile.is_zipfile(path):
        raise ValueError(
            f"{path} is a file of MNE, not a skbimod {kind} file. Open Epochs with "
            "PairedTrials.from_epochs(mne.read_epochs(path)), and a Raw with pair_recordings."
        )
    try:
        with Path(path).open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
            arrays = {name: archive[name] for name in archive.files}
        header = json.loads(arrays.pop("header").tobytes())
        found, found_version = header["format"], int(header["version"])
    except (zipfile.BadZipFile, zlib.error, AttributeError, EOFError, KeyError, TypeError,
            ValueError) as error:  # fmt: skip
        raise ValueError(
            f"{path} is not a skbimod {kind} file, or is damaged or truncated. "
            "Check the path, or save it again."
        ) from error
    if found != f"skbimod-{kind}":
        raise ValueError(f"{path} is a {found} file, not a skbimod {kind} file. Check the path.")
    if found_version > version:
        raise ValueError(
            f"{path} has format version {found_version}, and this skbimod reads up to {version}. "
            "Upgrade skbimod."
        )
    return header, arrays


def _column_to_json(column: pd.Series) -> dict[str, Any]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return {
            "dtype": "category",
            "values": column.cat.codes.tolist(),
            "categories": _column_to_json(column.cat.categories.to_series()),
            "ordered": bool(column.cat.ordered),
        }
    if column.dtype.kind in "mM":
        values = [None if pd.isna(value) else value.isoformat() for value in column]
        return {"dtype": str(column.dtype), "values": values}
    return {"dtype": str(column.dtype), "values": column.tolist()}


def _column_from_json(column: Mapping[str, Any]) -> pd.Series:
    if column["dtype"] == "category":
        categories = _column_from_json(column["categories"])
        return pd.Series(pd.Categorical.from_codes(column["values"], categories, column["ordered"]))
    # "str" is a dtype from pandas 3 on; before that it would turn a missing value into "nan".
    dtype = None if column["dtype"] == "str" and column["values"] else column["dtype"]
    return pd.Series(column["values"], dtype=dtype)


def frame_to_json(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """Describe a table's columns, with their types, for a header."""
    return [{"name": name, **_column_to_json(column)} for name, column in frame.items()]


def frame_from_json(columns: list[dict[str, Any]]) -> pd.DataFrame:
    """Rebuild what ``frame_to_json`` described."""
    return pd.DataFrame({column["name"]: _column_from_json(column) for column in columns})
