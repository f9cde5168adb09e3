"""Show the library's messages in the terms of the command line.

The library writes each message once, with the Python names of its arguments. A name is found,
and replaced by its flag, if it is written in one of three ways:

- with an underscore, as in ``eeg_unit``;
- with a value, as in ``offset=4`` or ``eeg_unit='uV'``;
- in backticks. A name that is also an ordinary word, such as ```offset```, needs them.

The flags come from the parser and the fields of ``Preprocessing``, so a new one needs no entry
here unless its name differs from that of the argument. The same message can reach the user
through several commands, so ``advise`` adds where to pass a flag that the running command lacks.
"""

import ast
import dataclasses
import re
import shlex
from functools import cache
from typing import Any

from .._cleaning import Preprocessing
from ._flags import all_flags

_RENAMED = {
    "events": "--event",
    "labels": "--label",
    "shifts": "--shift",
    "subjects": "--subject",
    "channel_types": "--channel-type",
    "n_splits": "--folds",
    "n_permutations": "--permutations",
    "random_state": "--seed",
}
_FILES = {"X.log": "log.csv in the output folder"}
_FLAG = re.compile(r"(?<![\w/-])--[a-z][a-z-]*")
_SPLITTER = re.compile(r"GroupedKFold\(by='(\w+)'\)")
_TRAIN_AGAIN = " The saved decoder fixes this setting, so run 'skbimod decode' again to change it."
# What to do with a flag that only decode has, under each command that can use its results.
_THROUGH_DECODE = {
    "predict": _TRAIN_AGAIN,
    "live": _TRAIN_AGAIN,
    "reproduce": " Cut the trials with 'skbimod decode --save-trials', and pass those to --data.",
}
_MENTION = re.compile(
    r"""
    (?<!=) \b\w+ \( [^()]* \) |   # a call is Python code, and stays as it is
    (?<![\w./\\'"`=-]) (?<!--set\ ) (?<!--param\ )   # not in a path, a quotation or a flag
    (?P<tick>`)?
    (?P<name>X\.log|[a-z]\w*)
    (?: = (?P<value> '[^']*' | \([^()]*\) | \[[^][]*\] | \{[^{}]*\} | \.\.\. | [\w.+-]*\w ) )?
    (?(tick)`|(?![\w/\\(=-]|\.\w))
    """,
    re.VERBOSE,
)


_commands = cache(all_flags)


@cache
def _flags() -> dict[str, str]:
    """Map the name of each argument to its flag."""
    fields = {field.name: f"--set {field.name}" for field in dataclasses.fields(Preprocessing)}
    return fields | {text[2:].replace("-", "_"): text for text in _commands()} | _RENAMED


def flag(name: str) -> str:
    """Return the flag that stands for an argument of the library."""
    return _flags().get(name, name)


def _as_typed(value: Any, separator: str) -> str:
    """Write a Python value as it is typed in a shell."""
    if isinstance(value, dict):
        return " ".join(f"{_as_typed(k, ',')}={_as_typed(v, ',')}" for k, v in value.items())
    if isinstance(value, list | tuple):
        return separator.join(_as_typed(part, ",") for part in value)
    if value is None or isinstance(value, bool):
        return str(value).lower()
    return "..." if value is Ellipsis else shlex.quote(str(value))


def _replace(mention: re.Match[str]) -> str:
    name, value = mention["name"], mention["value"]
    if name is None:
        return mention[0]
    if name in _FILES:
        return _FILES[name]
    if name not in _flags() or not (mention["tick"] or value or "_" in name):
        return mention[0]
    if value is None:
        return flag(name)
    is_field = flag(name).startswith("--set ")
    try:
        value = _as_typed(ast.literal_eval(value), "," if is_field else " ")
    except (ValueError, SyntaxError):
        value = value.strip("{}")
    return f"{flag(name)}{'=' if is_field else ' '}{value}"


def in_flags(message: object) -> str:
    """Return a message with each argument that it names replaced by its flag."""
    return _MENTION.sub(_replace, str(message))


def advise(message: object, command: str) -> str:
    """Word a message for one command, and say where to pass the flags that this command lacks."""
    text, commands = in_flags(message), _commands()
    if command in commands["--by"]:
        text = _SPLITTER.sub(r"--by \1", text)
    elsewhere: dict[str, list[str]] = {}
    for name in dict.fromkeys(_FLAG.findall(text)):
        owners = sorted(commands.get(name, []), key=lambda other: other != "decode")
        if owners and command not in owners and not any(f"skbimod {o}" in text for o in owners):
            elsewhere.setdefault(owners[0], []).append(name)
    for owner, names in elsewhere.items():
        text += f" 'skbimod {command}' does not take {' or '.join(names)}; 'skbimod {owner}' does."
        text += _THROUGH_DECODE.get(command, "") * (owner == "decode")
    return text
