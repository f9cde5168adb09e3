"""The flags that each command adds to those of the recordings."""

import argparse
import math
from pathlib import Path

from ._recordings import (
    STUDIES,
    add_event,
    add_files,
    add_reader_options,
    add_reading,
    add_trials,
    parse_setting,
)


def add_decode(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``skbimod decode``."""
    add_files(parser)
    parser.add_argument("--bids", metavar="ROOT", help="decode every subject of a BIDS data set")
    parser.add_argument(
        "--trials", "--data", type=Path, nargs="+", action="extend", metavar="FILE",
        help="decode saved trials: trials.npz from --save-trials, or its folder",
    )  # fmt: skip
    parser.add_argument(
        "--by", choices=("subject", "session", "run", "block", "trial"),
        help="what to hold out (default: the largest of run, block and trial that the design "
        "allows); with subject, all people share one decoder",
    )  # fmt: skip
    parser.add_argument("--folds", type=int, metavar="N", help="the number of folds, with --by")
    parser.add_argument(
        "--views", nargs="+", action="extend", metavar="NAME",
        help="the views to decode from (default: auto, all that fit): theta, alpha, beta, gamma, "
        "wideband, early_evoked, late_evoked, narrowband, haemodynamic, haemodynamic_scaled",
    )  # fmt: skip
    parser.add_argument(
        "--decode-band", type=float, nargs=2, metavar=("LOW", "HIGH"),
        help="use one model per modality instead of views, with this EEG band in hertz",
    )  # fmt: skip
    parser.add_argument(
        "--align", choices=("run", "session", "subject"),
        help="remove the scale and covariance of each of these units; uses unlabelled test trials",
    )  # fmt: skip
    parser.add_argument(
        "--causal", action="store_true",
        help="clean and align without any later sample or trial, as live decoding needs",
    )  # fmt: skip
    parser.add_argument(
        "--permutations", type=int, metavar="N",
        help="the number of label permutations for the test against chance (default: 999; 199 for "
        "over 400 trials; 0 with --decode-band); with 0, an approximate test is used",
    )  # fmt: skip
    parser.add_argument("--save-trials", action="store_true", help="also write trials.npz")
    add_reading(parser)
    add_trials(parser, several_tasks=True)
    _add_running(parser, "1")


def add_predict(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``skbimod predict``."""
    parser.add_argument("model", type=Path, help="model.npz from decode, or its folder")
    parser.add_argument(
        "--out", type=Path, default=Path("predictions"), metavar="DIR",
        help="the folder for predictions.csv (predictions)",
    )  # fmt: skip
    parser.add_argument(
        "--subject", metavar="ID", help="whose decoder to use, if the folder holds one per person"
    )
    add_files(parser)
    add_reading(parser)


def _positive(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise ValueError
    return float(text)


_positive.__name__ = "positive"  # argparse says "invalid positive value"


def _add_event_alone(parser: argparse.ArgumentParser, text: str) -> None:
    add_event(parser, text)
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
    _add_event_alone(parser, "a class and its marker, if the markers differ from those of training")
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
    _add_event_alone(parser, "markers that correspond, if that cannot be told from their timing")
    parser.add_argument(
        "--offset", type=float, metavar="SECONDS", help="the fNIRS time at EEG time 0"
    )
    add_reader_options(parser.add_argument_group("units, and the streams of an XDF file"))


def add_reproduce(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``skbimod reproduce``."""
    parser.add_argument("study", choices=(*STUDIES, "all"))
    parser.add_argument(
        "--quick", action="store_true", help="use fewer subjects, candidates and epochs"
    )
    parser.add_argument(
        "--dry-run", action="store_true",
        help="only print the number of fits and an estimate of the time and memory",
    )  # fmt: skip
    parser.add_argument(
        "--data", type=Path, metavar="PATH",
        help="saved trials, a BIDS root (with --event) or the Shin 2017 folder (simulated trials)",
    )  # fmt: skip
    parser.add_argument("--protocol", choices=("paper", "strict"), help="run only this protocol")
    parser.add_argument("--device", help="where to train the networks, such as cuda or mps (cpu)")
    parser.add_argument(
        "--param", type=parse_setting, nargs="+", action="extend", default=[], metavar="NAME=VALUE",
        help="change a parameter of the study's pipeline, as in net__max_epochs=20",
    )  # fmt: skip
    parser.add_argument(
        "--seed", type=int, default=0, help="seeds the data, splits and networks (0)"
    )
    _add_own_options(parser)
    add_reading(parser)
    add_trials(parser)
    _add_running(parser, "up to 4")


def _add_own_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("options of one study")
    group.add_argument(
        "--repeats", type=int, metavar="N", help="chiarelli2018: how often to draw the folds (10)"
    )
    group.add_argument(
        "--search", choices=("grid", "random", "halving"), help="cooney2022: the search (grid)"
    )
    group.add_argument(
        "--strict-by", choices=("auto", "trial", "run", "session", "subject"),
        help="ghonchi2020: what the strict protocol holds out (auto: whole runs, if possible)",
    )  # fmt: skip
    group.add_argument(
        "--max-frames", type=int, metavar="N", help="ghonchi2020: train on this many frames (all)"
    )


def _add_running(parser: argparse.ArgumentParser, n_jobs: str) -> None:
    """Add the flags for the results and the workers; ``n_jobs`` describes the default."""
    group = parser.add_argument_group("running")
    group.add_argument(
        "--out", type=Path, default=Path("results"), metavar="DIR",
        help="the results folder (default: results); a rerun continues where the last one stopped",
    )  # fmt: skip
    group.add_argument(
        "--n-jobs", type=int, metavar="N",
        help=f"the number of fits to run at once (default: {n_jobs}); -1 uses all cores",
    )  # fmt: skip
    group.add_argument("--scheduler", metavar="ADDRESS", help="run the fits on this Dask cluster")
    group.add_argument("--quiet", action="store_true", help="show no progress bar")
