"""The arguments of every command. Nothing heavy is imported here, so that help is quick."""

import argparse
import re

from ... import __version__
from ._commands import add_decode, add_live, add_predict, add_replay, add_reproduce
from ._recordings import READER_OPTIONS, STUDIES, add_columns, add_reading

__all__ = ["READER_OPTIONS", "STUDIES", "all_flags", "build_parser"]


def build_parser() -> argparse.ArgumentParser:
    """Describe the command line."""
    return _parsers()[0]


def all_flags() -> dict[str, list[str]]:
    """Map each flag to the commands that take it."""
    commands: dict[str, list[str]] = {}
    for parser in _parsers()[1:]:
        for flag in dict.fromkeys(re.findall(r"--[a-z][a-z-]*", parser.format_usage())):
            commands.setdefault(flag, []).append(parser.prog.split()[-1])
    return commands


def _parsers() -> list[argparse.ArgumentParser]:
    """Return the main parser, followed by that of each command."""
    parser = argparse.ArgumentParser(
        prog="skbimod", description="Decode simultaneous EEG and fNIRS.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"skbimod {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add_command(name: str, text: str) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        command.add_argument("--traceback", action="store_true", help="show where an error arose")
        return command

    inspect = add_command("inspect", "show what recordings hold, and what to pass to --event")
    inspect.add_argument("files", nargs="+", metavar="FILE")
    add_reading(inspect)
    add_columns(inspect)
    add_decode(add_command("decode", "cross-validate a decoder on your recordings, and save it"))
    add_predict(add_command("predict", "apply a saved decoder to new recordings"))
    add_live(add_command("live", "apply a saved decoder to LSL streams, as their samples arrive"))
    add_replay(add_command("replay", "play recordings and their markers as LSL streams"))
    add_reproduce(add_command("reproduce", "run a published study, on simulated data or on yours"))
    return [parser, *commands.choices.values()]
