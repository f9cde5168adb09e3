"""The ``skbimod`` command. Only ``_flags`` is loaded before a command runs, so help is quick."""

import codecs
import gc
import io
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import cache, partial
from importlib import import_module
from typing import Any

from ._flags import build_parser

_IN_ASCII = str.maketrans({"\N{MICRO SIGN}": "u", "\N{PLUS-MINUS SIGN}": "+/-"})


def _spell_in_ascii(error: Any) -> tuple[str, int]:
    """Replace the characters that a console cannot show, as an error handler of ``codecs``."""
    text = error.object[error.start : error.end].translate(_IN_ASCII)
    return text.encode("ascii", "backslashreplace").decode(), error.end


def _let_consoles_show_anything() -> None:
    codecs.register_error("skbimod-ascii", _spell_in_ascii)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="skbimod-ascii")


@contextmanager
def _without_collecting_garbage() -> Iterator[None]:
    """Save a second: what a program imports stays to its end, so it need not be searched."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    _let_consoles_show_anything()
    arguments = build_parser().parse_args(argv)
    command = arguments.command
    os.environ.setdefault("MPLBACKEND", "Agg")
    # Wording a message needs the library. What is said while that loads is shown as it is.
    reword: Callable[[object], str] = str

    @cache  # every fold and permutation can raise the same warning
    def tell(prefix: str, message: str) -> None:
        print(f"{prefix}: {reword(message)}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *where, **more: tell("warning", str(message))
        try:
            if hasattr(arguments, "out") and arguments.out.is_file():
                raise ValueError(f"{arguments.out} is a file. Pass a folder to --out.")
            with _without_collecting_garbage() if argv is None else nullcontext():
                reword = partial(import_module("._messages", __name__).advise, command=command)
                run = import_module(f"._{command}", __name__).run
            run(arguments)
        except KeyboardInterrupt:
            print("\nInterrupted. The same command resumes where it stopped.", file=sys.stderr)
            return 130
        except Exception as error:
            if arguments.traceback:
                raise
            message = str(error)
            if not isinstance(error, ValueError | OSError | ImportError):
                message = f"{type(error).__name__}: {error} (--traceback shows where)"
            tell("skbimod: error", message)
            return 1
    return 0
