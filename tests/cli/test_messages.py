import ast
import dataclasses
import io
import re
from contextlib import redirect_stdout
from itertools import product
from pathlib import Path

import pytest

import skbimod
from skbimod import Preprocessing
from skbimod._cli import main
from skbimod._cli._messages import advise, in_flags


@pytest.mark.parametrize(
    ("python", "shell"),
    [
        ("Pass `offset`, the offset in seconds.", "Pass --offset, the offset in seconds."),
        ("Nothing fits offset=-3.5.", "Nothing fits --offset -3.5."),
        ("Pass eeg_unit='uV' or `fnirs_unit='uM'`.", "Pass --eeg-unit uV or --fnirs-unit uM."),
        ("Try marker_stream='my cues'.", "Try --marker-stream 'my cues'."),
        ("Shorten eeg_window=(-1, 4)", "Shorten --eeg-window -1 4"),
        ("eeg_band=(1, None); change eeg_band.", "--set eeg_band=1,none; change --set eeg_band."),
        ("n_splits=9. See X.log.", "--folds 9. See log.csv in the output folder."),
        ("Add to `events`, with shifts={'rest': -9}.", "Add to --event, with --shift rest=-9."),
    ],
)
def test_arguments_become_flags(python, shell):
    assert in_flags(python) == shell
    assert in_flags(shell) == shell


@pytest.mark.parametrize(
    "text",
    [
        "No such file: data/eeg_events/a.tsv or eeg_events.tsv or sub-01_eeg_events",
        "The task has no marker 'eeg_unit', and the events are of one subject.",
        "Unknown: `no_such_flag`, k=3.",
    ],
)
def test_paths_quotations_and_ordinary_words_stay(text):
    assert in_flags(text) == text


def test_the_arguments_of_a_call_stay_python():
    message = "Use GroupedKFold(n_splits=3, by='subject'), or pass offset=4."
    assert in_flags(message) == "Use GroupedKFold(n_splits=3, by='subject'), or pass --offset 4."


def texts_in(path):
    """Yield the sentences of a source file, with X for what is filled in. Docstrings are none."""
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    skipped = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
    skipped |= {id(p) for node in nodes if isinstance(node, ast.JoinedStr) for p in node.values}
    for node in nodes:
        if isinstance(node, ast.JoinedStr | ast.Constant) and id(node) not in skipped:
            parts = node.values if isinstance(node, ast.JoinedStr) else [node]
            text = "".join(str(p.value) if isinstance(p, ast.Constant) else "X" for p in parts)
            if len(re.findall(r"\b[a-z]+ ", text)) > 1:
                yield text


def flags_in(text):
    return set(re.findall(r"(?<![\w/(-])--[a-z][a-z-]*", text))


@pytest.fixture(scope="module")
def messages():
    """Every message of the package that names a flag, with its file."""
    root = Path(skbimod.__file__).parent
    files = [path for path in root.rglob("*.py") if not {"_flags", "_report"} & {*path.parts}]
    found = [(path.relative_to(root), text) for path in files for text in texts_in(path)]
    found = [(path, text) for path, text in found if flags_in(in_flags(text))]
    assert len(found) > 100
    return found


@pytest.fixture(scope="module")
def takes():
    """The flags that the help of each command lists."""

    def help_of(*command):
        with redirect_stdout(io.StringIO()) as out, pytest.raises(SystemExit):
            main([*command, "--help"])
        return out.getvalue()

    commands = re.findall(r"^    (\w+)", help_of(), re.MULTILINE)
    assert {"inspect", "decode", "predict", "reproduce"} <= set(commands)
    return {name: flags_in(" ".join(re.findall(r"^  -.*?(?:  |$)", help_of(name), re.MULTILINE)))
            for name in commands}  # fmt: skip


def test_every_flag_in_a_message_is_taken_by_the_command_or_by_one_that_it_names(messages, takes):
    for (path, text), command in product(messages, takes):
        shown = advise(text, command)
        named = [name for name in takes if name == command or f"skbimod {name}" in shown]
        assert flags_in(shown) <= set().union(*map(takes.get, named)), (str(path), command, shown)


def test_the_messages_of_a_command_name_its_own_flags(messages, takes):
    for (path, text), command in product(messages, takes):
        if path.parts[0] == "_cli" and path.stem.startswith(f"_{command}"):
            assert advise(text, command) == in_flags(text), str(path)


def test_advice_on_reading_files_can_be_followed_by_decode_and_predict(messages):
    for (path, text), command in product(messages, ("decode", "predict")):
        if path.parts[0] == "_io" and path.parts[1] in ("readers", "events", "sync"):
            assert advise(text, command) == in_flags(text), (str(path), command)


def test_every_setting_in_a_message_exists(messages):
    known = {field.name for field in dataclasses.fields(Preprocessing)}
    for path, text in messages:
        assert set(re.findall(r"--set ([a-z]+_\w+)", in_flags(text))) <= known, str(path)


def test_a_flag_of_another_command_comes_with_the_way_to_it():
    message = "Raise fnirs_max_distance, or pass length_unit='cm'."
    assert advise(message, "decode") == in_flags(message)
    assert advise(message, "predict") == (
        "Raise --set fnirs_max_distance, or pass --length-unit cm. 'skbimod predict' does not take "
        "--set; 'skbimod decode' does. The saved decoder fixes this setting, so run 'skbimod "
        "decode' again to change it."
    )


def test_decode_is_told_its_own_flag_for_a_split():
    assert advise("Use GroupedKFold(by='block').", "decode") == "Use --by block."
