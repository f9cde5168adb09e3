"""The flags of ``predict``."""

import argparse
from pathlib import Path

from ._recordings import add_files, add_reading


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
