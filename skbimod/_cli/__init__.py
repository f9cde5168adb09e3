"""The ``skbimod`` command. Only ``_flags`` is loaded before a command runs, so help is quick."""

import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from ._flags import build_parser


def _tell(prefix: str, message: object) -> None:
    from ._messages import in_flags  # it loads the library, which --help does not need

    print(f"{prefix}: {in_flags(message)}", file=sys.stderr)


def _show_warning(message: Any, *where: Any, **more: Any) -> None:
    _tell("warning", message)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    arguments = build_parser().parse_args(argv)
    os.environ.setdefault("MPLBACKEND", "Agg")
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            import_module(f"._{arguments.command}", __name__).run(arguments)
        except KeyboardInterrupt:
            print("\nInterrupted. The same command resumes where it stopped.", file=sys.stderr)
            return 130
        except Exception as error:
            if arguments.traceback:
                raise
            message = str(error)
            if not isinstance(error, ValueError | OSError | ImportError):
                message = f"{type(error).__name__}: {error} (--traceback shows where)"
            _tell("skbimod: error", message)
            return 1
    return 0
