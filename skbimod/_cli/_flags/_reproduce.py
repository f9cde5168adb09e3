"""The flags of ``reproduce``."""

import argparse
from pathlib import Path

from ._recordings import STUDIES, add_reading, add_trials, parse_setting
from ._running import add_running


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
    add_running(parser, "up to 4")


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
