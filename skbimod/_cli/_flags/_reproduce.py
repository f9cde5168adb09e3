"""The flags of ``reproduce``."""

import argparse
from pathlib import Path

from ._recordings import STUDIES, add_reading, add_trials
from ._running import add_running


def add_reproduce(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``skbimod reproduce``."""
    parser.add_argument("study", choices=(*STUDIES, "all"))
    parser.add_argument("--quick", action="store_true", help="shrink subjects, grid and epochs")
    parser.add_argument(
        "--data", type=Path, metavar="PATH",
        help="saved trials, a BIDS root (with --event) or the Shin 2017 folder",
    )  # fmt: skip
    parser.add_argument("--protocol", choices=("paper", "strict"), help="run only this one")
    parser.add_argument(
        "--search", choices=("grid", "random", "halving"), help="the search of cooney2022 (grid)"
    )
    parser.add_argument("--repeats", type=int, metavar="N", help="for chiarelli2018 (10)")
    parser.add_argument(
        "--strict-by", choices=("trial", "subject"), help="what ghonchi2020 holds out (trial)"
    )
    parser.add_argument("--seed", type=int, default=0, help="seeds everything (0)")
    add_reading(parser)
    add_trials(parser)
    add_running(parser, "up to 4")
