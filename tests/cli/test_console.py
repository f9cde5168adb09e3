"""Neither the console nor a warning may end a command."""

import io
import os
import subprocess
import sys
import warnings

import mne
import numpy as np
import pytest

from skbimod._cli import main

WARN_ON_IMPORT = """
import runpy, sys, warnings

class Finder:
    def find_spec(self, name, path=None, target=None):
        if name == "mne":
            warnings.warn("The configuration \\u8bd5 cannot be read.")

sys.meta_path.insert(0, Finder())
runpy.run_module("skbimod", run_name="__main__")
"""


@pytest.fixture
def path(tmp_path):
    data = np.random.default_rng(0).normal(0, 1e-5, (2, 500))
    raw = mne.io.RawArray(data, mne.create_info(["C3", "C4"], 100, "eeg"), verbose="error")
    raw.save(tmp_path / "试_eeg.fif", verbose="error")
    return tmp_path / "试_eeg.fif"


@pytest.mark.parametrize(
    ("encoding", "name", "unit"), [("gbk", "试", "uV"), ("cp1252", "\\u8bd5", "µV")]
)
def test_characters_that_the_console_lacks_are_spelled_out(path, monkeypatch, encoding, name, unit):
    console = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    assert main(["inspect", str(path)]) == 0
    shown = console.buffer.getvalue().decode(encoding)
    assert f"{name}_eeg.fif: EEG" in shown
    assert f" {unit}" in shown


def test_a_warning_during_an_import_is_shown_and_the_command_goes_on(path):
    command = [sys.executable, "-c", WARN_ON_IMPORT, "inspect", path]
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert "warning: The configuration \\u8bd5 cannot be read." in done.stderr
    assert "C3, C4" in done.stdout


def test_a_warning_that_every_fold_raises_is_shown_once(path, monkeypatch, capsys):
    def run(arguments):
        warnings.simplefilter("always")
        for _ in range(3):
            warnings.warn("Mind this.", stacklevel=1)

    monkeypatch.setattr("skbimod._cli._inspect.run", run)
    assert main(["inspect", str(path)]) == 0
    assert capsys.readouterr().err == "warning: Mind this.\n"


@pytest.mark.parametrize("command", ["decode", "predict model", "live model", "reproduce all"])
def test_a_file_is_no_results_folder(skbimod, tmp_path, command):
    (path := tmp_path / "predictions.csv").write_text("mine")
    status, _, errors = skbimod(*command.split(), "--out", path)
    assert (status, path.read_text()) == (1, "mine")
    assert "is a file. Pass a folder to --out" in errors
