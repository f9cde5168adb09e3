"""The arguments of every command."""

import argparse
import json
from pathlib import Path
from typing import Any

from .. import __version__

STUDIES = ("hons2026", "chiarelli2018", "cooney2022", "ghonchi2020")
# Options that pair_recordings and read_recording take under the same name.
READER_OPTIONS = {
    "length_unit": ("UNIT", "the true unit of the fNIRS probe's positions, such as cm"),
    "eeg_unit": ("UNIT", "the true unit of the EEG, such as uV"),
    "fnirs_unit": ("UNIT", "the true unit of stored haemoglobin, such as uM"),
    "eeg_stream": ("NAME", "the EEG stream of an XDF file"),
    "fnirs_stream": ("NAME", "the fNIRS stream of an XDF file"),
    "marker_stream": ("NAME", "the marker stream of an XDF file"),
}


def _event(text: str) -> tuple[str, str, str]:
    label, _, markers = text.rpartition("=")
    names = markers.split(",")
    if not label or len(names) > 2 or not all(names):
        raise argparse.ArgumentTypeError(
            f"expected LABEL=MARKER or LABEL=EEG_MARKER,FNIRS_MARKER; got {text!r}"
        )
    return label, names[0], names[-1]


def _value(text: str) -> Any:
    try:
        return json.loads({"none": "null"}.get(text.lower(), text.lower()))
    except ValueError:
        return [_value(part) for part in text.split(",")] if "," in text else text


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, like eeg_band=1,40; got {text!r}")
    return name.replace("-", "_"), _value(value)


def _add_files(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("recordings, one file a run and in the same order")
    files: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "FILE"}
    group.add_argument("--eeg", **files, help="the EEG recordings")
    group.add_argument("--fnirs", **files, help="the fNIRS recordings")
    group.add_argument("--eeg-events", **files, help="event tables to use as the EEG's markers")
    group.add_argument("--fnirs-events", **files, help="event tables to use as the fNIRS's markers")


def _add_reading(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("markers and units")
    group.add_argument(
        "--event", type=_event, nargs="+", action="extend", metavar="LABEL=EEG[,FNIRS]",
        help="a class and its marker on each device; repeat for each class",
    )  # fmt: skip
    group.add_argument(
        "--offset", type=float, nargs="+", metavar="SECONDS",
        help="the rough fNIRS time at EEG time 0, if markers leave it open; one, or one a run",
    )  # fmt: skip
    group.add_argument(
        "--tolerance", type=float, metavar="SECONDS", help="how far a marker may be off (0.5)"
    )
    for name, (metavar, text) in READER_OPTIONS.items():
        group.add_argument(f"--{name.replace('_', '-')}", metavar=metavar, help=text)


def _add_trials(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("trials")
    span: dict[str, Any] = {"type": float, "nargs": 2, "metavar": ("A", "B")}
    group.add_argument("--eeg-window", **span, help="seconds around the marker (decode: -1 4)")
    group.add_argument("--fnirs-window", **span, help="seconds around the marker (decode: -2 10)")
    group.add_argument("--preprocessing", choices=STUDIES, help="use a study's recipe")
    group.add_argument(
        "--set", type=_setting, action="append", default=[], metavar="NAME=VALUE",
        help="change a field of skbimod.Preprocessing, like eeg_notch=50 or eeg_band=1,40",
    )  # fmt: skip
    group.add_argument("--subject", nargs="+", metavar="ID", help="read only these subjects")
    group.add_argument("--task", help="read only this task of a data set")


def _add_running(parser: argparse.ArgumentParser, n_jobs: str) -> None:
    group = parser.add_argument_group("running")
    group.add_argument(
        "--out", type=Path, default=Path("results"), metavar="DIR",
        help="the results folder (results); a rerun into it does only the missing folds",
    )  # fmt: skip
    group.add_argument("--n-jobs", type=int, metavar="N", help=f"folds at once ({n_jobs}); -1: all")
    group.add_argument("--scheduler", metavar="ADDRESS", help="run the folds on this Dask cluster")
    group.add_argument("--quiet", action="store_true", help="show no progress bar")


def build_parser() -> argparse.ArgumentParser:
    """Describe the command line."""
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
    _add_reading(inspect)

    decode = add_command("decode", "cross-validate a decoder on your recordings, and save it")
    _add_files(decode)
    decode.add_argument("--bids", metavar="ROOT", help="decode every subject of a BIDS data set")
    decode.add_argument(
        "--by", choices=("session", "run", "block", "trial"),
        help="what to hold out (the coarsest of run, block and trial that the design allows)",
    )  # fmt: skip
    decode.add_argument("--folds", type=int, metavar="N", help="the number of folds, with --by")
    decode.add_argument(
        "--decode-band", type=float, nargs=2, default=(8, 30), metavar=("LOW", "HIGH"),
        help="the EEG band to decode from, in hertz (8 30)",
    )  # fmt: skip
    decode.add_argument(
        "--permutations", type=int, metavar="N", help="also test against N label permutations"
    )
    decode.add_argument("--save-trials", action="store_true", help="also write trials.npz")
    _add_reading(decode)
    _add_trials(decode)
    _add_running(decode, "1")

    predict = add_command("predict", "apply a saved decoder to new recordings")
    predict.add_argument("model", type=Path, help="model.npz from decode, or its folder")
    predict.add_argument(
        "--out", type=Path, default=Path("predictions"), metavar="DIR",
        help="the folder for predictions.csv (predictions)",
    )  # fmt: skip
    _add_files(predict)
    _add_reading(predict)

    reproduce = add_command("reproduce", "run a published study, on simulated data or on yours")
    reproduce.add_argument("study", choices=(*STUDIES, "all"))
    reproduce.add_argument("--quick", action="store_true", help="shrink subjects, grid and epochs")
    reproduce.add_argument(
        "--data", type=Path, metavar="PATH",
        help="saved trials, a BIDS root (with --event) or the Shin 2017 folder",
    )  # fmt: skip
    reproduce.add_argument("--protocol", choices=("paper", "strict"), help="run only this one")
    reproduce.add_argument(
        "--search", choices=("grid", "random", "halving"), help="the search of cooney2022 (grid)"
    )
    reproduce.add_argument("--repeats", type=int, metavar="N", help="for chiarelli2018 (10)")
    reproduce.add_argument(
        "--strict-by", choices=("trial", "subject"), help="what ghonchi2020 holds out (trial)"
    )
    reproduce.add_argument("--seed", type=int, default=0, help="seeds everything (0)")
    _add_reading(reproduce)
    _add_trials(reproduce)
    _add_running(reproduce, "up to 4")
    return parser
