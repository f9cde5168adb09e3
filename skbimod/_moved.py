"""Where the classes of earlier releases went, so that their pickles still load.

A pickle names each class by its private module. Whenever a module or a class that can be pickled
moves or is renamed, it gets a row here.
"""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Modules that no longer exist, and the module that now holds their names.
MODULES = {
    "_checks": "_features._check_step",
    "_continuous": "_cleaning",
    "_continuous._settings": "_cleaning._settings",
    "_fusion._defaults": "_fusion._released",
    "_fusion._modality_fusion": "_fusion._released",
    "_fusion._view_fusion": "_fusion._released",
    "_io._bids": "_io.pairing",
    "_io._match": "_io.sync",
    "_io._pair": "_io.pairing",
    "_io._read": "_io.readers",
    "_io._recording": "_io.readers._recording",
    "_io.events._options": "_io.events",
    "_preprocessing": "_transformers",
    "_preprocessing._band_pass": "_transformers",
    "_preprocessing._baseline": "_transformers",
    "_preprocessing._crop": "_transformers",
    "_preprocessing._on_modality": "_transformers",
    "_preprocessing._resample": "_transformers",
    "_preprocessing._scale": "_transformers",
    "_sampling": "_transformers._smote",
    "_selection": "_features._selection",
    **{
        f"studies.{study}.{module}": f"studies.{study}"
        for study in ("chiarelli2018", "cooney2022", "ghonchi2020", "hons2026")
        for module in ("_figures", "_simulate")
    },
}
# Single names that left a module, whether or not it still exists: (module, name) then and now.
NAMES = {
    ("_trials._signals", "_Memo"): ("_trials._memo", "Memo"),
}
_PREFIX = "skbimod."


def find(module: str, name: str) -> Any:
    """Return what ``module.name`` has become; this serves as a module's ``__getattr__``."""
    old = module.removeprefix(_PREFIX)
    home, new_name = NAMES.get((old, name), (MODULES.get(old), name))
    if home is None or name.startswith("__"):
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_PREFIX + home), new_name)


class _Finder(MetaPathFinder, Loader):
    """Imports a module that no longer exists as a stand-in that forwards every name."""

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if fullname.startswith(_PREFIX) and fullname.removeprefix(_PREFIX) in MODULES:
            return ModuleSpec(fullname, self, is_package=True)
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = lambda name: find(module.__name__, name)


def install() -> None:
    """Make the old module names importable."""
    # First in line, as an upgrade can leave an old package's empty folder behind.
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())
