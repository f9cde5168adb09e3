"""The flags that take recordings to trials, which several commands share."""

import argparse
import ast
import json
from contextlib import suppress
from typing import Any

STUDIES = ("hons2026", "chiarelli2018", "cooney2022", "ghonchi2020")
ONSET_UNITS = ("s", "ms", "0.1ms", "us", "samples")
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
    if not label or len(names) > 2 or not any(names):
        raise argparse.ArgumentTypeError(
            f"expected LABEL=MARKER or LABEL=EEG_MARKER,FNIRS_MARKER; got {text!r}"
        )
    return label, names[0], names[-1]


def _shift(text: str) -> tuple[str, float]:
    label, _, seconds = text.rpartition("=")
    with suppress(ValueError):
        if label:
            return label, float(seconds)
    raise argparse.ArgumentTypeError(f"expected LABEL=SECONDS, such as rest=-9; got {text!r}")


def _channel_type(text: str) -> tuple[str, str]:
    name, _, kind = text.rpartition("=")
    if not (name and kind):
        raise argparse.ArgumentTypeError(f"expected NAME=TYPE, such as EXG1=eog; got {text!r}")
    return name, kind.lower()


def parse_value(text: str) -> Any:
    """Read a Python literal, true, false, none or a comma-separated list; the rest stays text."""
    with suppress(ValueError, SyntaxError, TypeError):
        return json.loads(json.dumps(ast.literal_eval(text)))  # tuples become lists
    try:
        return json.loads({"none": "null"}.get(text.lower(), text.lower()))
    except ValueError:
        parts = text.removesuffix(",").split(",")
        return [parse_value(part) for part in parts] if "," in text else text


def parse_setting(text: str) -> tuple[str, Any]:
    """Read NAME=VALUE."""
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE; got {text!r}")
    return name.replace("-", "_"), parse_value(value)


def add_columns(parser: Any) -> None:
    """Add the flags that name the columns of event tables, to a parser or a group."""
    parser.add_argument("--onset-column", metavar="NAME", help="the tables' column of onsets")
    parser.add_argument("--marker-column", metavar="NAME", help="the tables' column of markers")


def add_event(parser: Any, text: str) -> None:
    """Add ``--event`` with this help, to a parser or a group."""
    parser.add_argument(
        "--event", type=_event, nargs="+", action="extend", metavar="LABEL=EEG[,FNIRS]", help=text
    )


def add_reader_options(parser: Any) -> None:
    """Add the flags for units and for the streams of an XDF file, to a parser or a group."""
    for name, (metavar, text) in READER_OPTIONS.items():
        parser.add_argument(f"--{name.replace('_', '-')}", metavar=metavar, help=text)


def add_files(parser: argparse.ArgumentParser) -> None:
    """Add the flags that name the recordings."""
    group = parser.add_argument_group("recordings, one file per run, in the same order")
    files: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "FILE"}
    group.add_argument("--eeg", **files, help="the EEG recordings")
    group.add_argument("--fnirs", **files, help="the fNIRS recordings")
    group.add_argument("--eeg-events", **files, help="event tables to use as the EEG markers")
    group.add_argument("--fnirs-events", **files, help="event tables to use as the fNIRS markers")
    add_columns(group)
    group.add_argument("--onset-unit", choices=ONSET_UNITS, help="the unit of those onsets (s)")
    group.add_argument(
        "--onset-zero", nargs="+", metavar="WHEN",
        help="when the recording started on the table's clock: seconds, or the name of a column or "
        "marker; one value, or one per run",
    )  # fmt: skip
    group.add_argument(
        "--label", dest="labels", nargs="+", action="extend", metavar="CLASS",
        help="the class of each run, in place of markers; for a BIDS data set: task, session or "
        "a column of participants.tsv",
    )  # fmt: skip
    group.add_argument(
        "--every", type=float, metavar="SECONDS",
        help="start a trial this often within each block: a marker with a duration, a start and a "
        "stop marker, or a run with a label",
    )  # fmt: skip


def add_reading(parser: argparse.ArgumentParser) -> None:
    """Add the flags that say how recordings and markers are read."""
    group = parser.add_argument_group("markers, channels and units")
    add_event(
        group,
        "a class and its marker on each device; repeat for each class; LABEL=EEG, with a comma at "
        "the end means that the fNIRS has no such marker",
    )
    group.add_argument(
        "--shift", type=_shift, nargs="+", action="extend", metavar="LABEL=SECONDS",
        help="start this class's trials this long after their marker, which another class may "
        "share; for task against rest: --event task=1 rest=1 --shift rest=-9",
    )  # fmt: skip
    group.add_argument(
        "--stop-markers", action=argparse.BooleanOptionalAction,
        help="whether one code marks both the start and the stop of each block",
    )  # fmt: skip
    group.add_argument(
        "--offset", type=float, nargs="+", metavar="SECONDS",
        help="the fNIRS time at EEG time 0, if the match is ambiguous or one device has no "
        "markers; one value, or one per run",
    )  # fmt: skip
    group.add_argument(
        "--tolerance",
        type=float,
        metavar="SECONDS",
        help="how far a marker may be from the clock fit (0.5)",
    )
    group.add_argument(
        "--channel-type", type=_channel_type, nargs="+", action="extend", metavar="NAME=TYPE",
        help="the true type of a channel, such as EXG1=eog; eeg, eog, emg, ecg, stim or misc",
    )  # fmt: skip
    group.add_argument(
        "--channels", nargs="+", action="extend", metavar="NAME",
        help="keep only these EEG channels and fNIRS pairs, such as C3 C4 S1_D1",
    )  # fmt: skip
    add_reader_options(group)


def add_trials(parser: argparse.ArgumentParser, *, several_tasks: bool = False) -> None:
    """Add the flags that say how trials are cleaned and cut."""
    group = parser.add_argument_group("trials")
    span: dict[str, Any] = {"type": float, "nargs": 2, "metavar": ("A", "B")}
    group.add_argument("--eeg-window", **span, help="seconds around the marker (decode: -1 4)")
    group.add_argument("--fnirs-window", **span, help="seconds around the marker (decode: -2 10)")
    group.add_argument("--preprocessing", choices=STUDIES, help="use a study's preprocessing")
    group.add_argument(
        "--set", type=parse_setting, action="append", default=[], metavar="NAME=VALUE",
        help="change a field of skbimod.Preprocessing, such as eeg_notch=50 or eeg_band=1,40",
    )  # fmt: skip
    group.add_argument("--subject", nargs="+", metavar="ID", help="read only these subjects")
    tasks: dict[str, Any] = {"nargs": "+"} if several_tasks else {}
    group.add_argument("--task", **tasks, help="read only this task of a data set")
    group.add_argument(
        "--exclude", nargs="+", action="extend", metavar="NAME",
        help="leave out recordings of a BIDS data set, such as sub-03, run-1 or sub-02_run-3",
    )  # fmt: skip
