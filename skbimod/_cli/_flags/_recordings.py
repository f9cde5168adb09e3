"""The flags that take recordings to trials, which several commands share."""

import argparse
import json
from typing import Any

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


def parse_value(text: str) -> Any:
    """Read a number, true, false, none or a comma-separated list; anything else stays text."""
    try:
        return json.loads({"none": "null"}.get(text.lower(), text.lower()))
    except ValueError:
        return [parse_value(part) for part in text.split(",")] if "," in text else text


def parse_setting(text: str) -> tuple[str, Any]:
    """Read NAME=VALUE."""
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE; got {text!r}")
    return name.replace("-", "_"), parse_value(value)


def add_files(parser: argparse.ArgumentParser) -> None:
    """Add the flags that name the recordings."""
    group = parser.add_argument_group("recordings, one file a run and in the same order")
    files: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "FILE"}
    group.add_argument("--eeg", **files, help="the EEG recordings")
    group.add_argument("--fnirs", **files, help="the fNIRS recordings")
    group.add_argument("--eeg-events", **files, help="event tables to use as the EEG's markers")
    group.add_argument("--fnirs-events", **files, help="event tables to use as the fNIRS's markers")


def add_reading(parser: argparse.ArgumentParser) -> None:
    """Add the flags that say how recordings and markers are read."""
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


def add_trials(parser: argparse.ArgumentParser) -> None:
    """Add the flags that say how trials are cleaned and cut."""
    group = parser.add_argument_group("trials")
    span: dict[str, Any] = {"type": float, "nargs": 2, "metavar": ("A", "B")}
    group.add_argument("--eeg-window", **span, help="seconds around the marker (decode: -1 4)")
    group.add_argument("--fnirs-window", **span, help="seconds around the marker (decode: -2 10)")
    group.add_argument("--preprocessing", choices=STUDIES, help="use a study's recipe")
    group.add_argument(
        "--set", type=parse_setting, action="append", default=[], metavar="NAME=VALUE",
        help="change a field of skbimod.Preprocessing, like eeg_notch=50 or eeg_band=1,40",
    )  # fmt: skip
    group.add_argument("--subject", nargs="+", metavar="ID", help="read only these subjects")
    group.add_argument("--task", help="read only this task of a data set")
