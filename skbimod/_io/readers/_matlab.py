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


def struct_fields(path: Path) -> dict[str, set[str]]:
    """Return the names of the fields of each struct in a file."""
    if not is_version_73(path):
        names = [name for name, _, kind in whosmat(path) if kind == "struct"]
        structs = loadmat(path, variable_names=names) if names else {}
        return {name: set(structs[name].dtype.names or ()) for name in names}
    with h5py.File(path, "r") as file:
        return {name: set(node) for name, node in file.items() if isinstance(node, h5py.Group)}


def describe_variables(path: Path) -> list[str]:
    """List the variables of a file with their shapes."""
    if is_version_73(path):
        with h5py.File(path, "r") as file:
            shapes = {name: getattr(node, "shape", (1, 1))[::-1] for name, node in file.items()}
    else:
        shapes = {name: shape for name, shape, _ in whosmat(path)}
    return [f"{name} ({'x'.join(map(str, own))})" for name, own in shapes.items() if name[0] != "#"]
