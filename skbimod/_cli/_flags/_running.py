"""The flags that say where results go and how many workers compute them."""

import argparse
from pathlib import Path


def add_running(parser: argparse.ArgumentParser, n_jobs: str) -> None:
    """Add these flags; ``n_jobs`` describes the command's default."""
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
