"""The flags of ``decode`` and ``predict``."""

import argparse
from pathlib import Path

from ._recordings import add_files, add_reading, add_trials
from ._running import add_running


def add_decode(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``skbimod decode``."""
    add_files(parser)
    parser.add_argument("--bids", metavar="ROOT", help="decode every subject of a BIDS data set")
    parser.add_argument(
        "--by", choices=("session", "run", "block", "trial"),
        help="what to hold out (the coarsest of run, block and trial that the design allows)",
    )  # fmt: skip
    parser.add_argument("--folds", type=int, metavar="N", help="the number of folds, with --by")
    parser.add_argument(
        "--decode-band", type=float, nargs=2, default=(8, 30), metavar=("LOW", "HIGH"),
        help="the EEG band to decode from, in hertz (8 30)",
    )  # fmt: skip
    parser.add_argument(
        "--permutations", type=int, metavar="N", help="also test against N label permutations"
    )
    parser.add_argument("--save-trials", action="store_true", help="also write trials.npz")
    add_reading(parser)
    add_trials(parser)
    add_running(parser, "1")


def add_predict(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``skbimod predict``."""
    parser.add_argument("model", type=Path, help="model.npz from decode, or its folder")
    parser.add_argument(
        "--out", type=Path, default=Path("predictions"), metavar="DIR",
        help="the folder for predictions.csv (predictions)",
    )  # fmt: skip
    add_files(parser)
    add_reading(parser)
