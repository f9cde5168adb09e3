"""Optional dependencies."""

import importlib
from types import ModuleType


def require(module: str, extra: str | None = None, needed_by: str = "This") -> ModuleType:
    """Import an optional module, or say how to install it: with an extra, or on its own."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = f'"skbimod[{extra}]"' if extra else module
        raise ImportError(
            f"{needed_by} needs {module}, which is not installed. Run: pip install {package}"
        ) from error
