"""The flags of ``live`` and ``replay``."""

import argparse
import math
from pathlib import Path

from ._recordings import READER_OPTIONS, _event


def _positive(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise ValueError
    return float(text)


_positive.__name__ = "positive"  # argparse says "invalid positive value"


def _add_event(parser: argparse.ArgumentParser, text: str) -> None:
    parser.add_argument(
        "--event", type=_event, nargs="+", action="extend", metavar="LABEL=EEG[,FNIRS]", help=text
    )
    parser.set_defaults(shift=None, channel_type=None)


def add_live(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``skbimod live``."""
    parser.add_argument(
        "model", type=Path, nargs="?", help="model.npz from decode --causal, or its folder"
    )
    parser.add_argument("--subject", metavar="ID", help="whose decoder to take from the folder")
    group = parser.add_argument_group("streams (with none named, they are listed)")
    group.add_argument("--eeg-stream", metavar="NAME", help="the EEG stream")
    group.add_argument("--fnirs-stream", metavar="NAME", help="the fNIRS stream")
    group.add_argument("--marker-stream", metavar="NAME", help="the stream of markers")
    group.add_argument("--eeg-unit", choices=("V", "mV", "uV", "nV"), help="its true unit")
    group.add_argument("--fnirs-unit", choices=("M", "mM", "uM", "nM"), help="that of haemoglobin")
    group.add_argument(
        "--channel-map", type=Path, metavar="FILE",
        help="a JSON file that describes the fNIRS columns, as for an XDF file",
    )  # fmt: skip
    _add_event(parser, "a class and its marker, if the markers differ from those of training")
    parser.add_argument(
        "--every", type=_positive, metavar="SECONDS", help="decide this often, without markers"
    )
    parser.add_argument(
        "--duration", type=_positive, metavar="SECONDS", help="stop after this long (at Ctrl-C)"
    )
    parser.add_argument(
        "--out", type=Path, default=Path("live"), metavar="DIR",
        help="the folder for predictions.csv (live)",
    )  # fmt: skip
    parser.add_argument(
        "--name", default="skbimod-decisions",
        help="the name of the stream of decisions (skbimod-decisions)",
    )  # fmt: skip


def add_replay(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``skbimod replay``."""
    parser.add_argument("--eeg", metavar="FILE", help="the EEG recording")
    parser.add_argument("--fnirs", metavar="FILE", help="the fNIRS recording")
    parser.add_argument(
        "--name", default="replay",
        help="the streams are called NAME-eeg, NAME-fnirs and NAME-markers (replay)",
    )  # fmt: skip
    parser.add_argument(
        "--speed", type=_positive, default=1.0, metavar="FACTOR", help="play this much faster (1)"
    )
    _add_event(parser, "markers that correspond, if that cannot be told from their timing")
    parser.add_argument(
        "--offset", type=float, metavar="SECONDS", help="the fNIRS time at EEG time 0"
    )
    group = parser.add_argument_group("units, and the streams of an XDF file")
    for name, (metavar, text) in READER_OPTIONS.items():
        group.add_argument(f"--{name.replace('_', '-')}", metavar=metavar, help=text)
