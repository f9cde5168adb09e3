"""The flags of ``decode``."""

import argparse
from pathlib import Path

from ._recordings import add_files, add_reading, add_trials
from ._running import add_running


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
    add_running(parser, "1")
