"""MATLAB files of any version. Version 7.3 is HDF5, which SciPy does not read."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.io import loadmat, whosmat


def is_version_73(path: Path) -> bool:
    """Tell whether a MATLAB file was saved with ``-v7.3``."""
    return bool(h5py.is_hdf5(path))


def _from_hdf5(node: Any) -> Any:
    """Convert a struct to a dict, a cell to a list, text to str and a matrix to an array."""
    if isinstance(node, h5py.Group):
        return {name: _from_hdf5(node[name]) for name in node}
    if node.attrs.get("MATLAB_empty"):
        return np.empty(0)
    values = np.squeeze(np.transpose(node[()]))  # MATLAB stores its columns first
    if values.dtype == object:
        return [_from_hdf5(node.file[reference]) for reference in values.ravel()]
    if node.attrs.get("MATLAB_class") in (b"char", "char"):
        return "".join(map(chr, values.ravel()))
    return values


def read_variables(path: Path, names: Sequence[str]) -> dict[str, Any]:
    """Read those of these variables that the file has, without their axes of length one."""
    if not is_version_73(path):
        return loadmat(path, simplify_cells=True, variable_names=names)
    with h5py.File(path, "r") as file:
        return {name: _from_hdf5(file[name]) for name in names if name in file}


def variable_names(path: Path) -> list[str]:
    """List the variables of a file."""
    if not is_version_73(path):
        return [name for name, _, _ in whosmat(path)]
    with h5py.File(path, "r") as file:
        return [name for name in file if not name.startswith("#")]
