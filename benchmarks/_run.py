"""Choose the cases, run each in a fresh process, and print the table."""

import argparse
import multiprocessing
import platform
from concurrent.futures import ProcessPoolExecutor

import calibration
import decoder
import networks
import pandas as pd
import pipelines
import recordings
import scaling
from _harness import SkipCase, compare
from joblib import cpu_count

CASES = pipelines.CASES | networks.CASES | decoder.CASES
MEASURES = (
    scaling.MEASURES | decoder.MEASURES | calibration.MEASURES | {"recordings": recordings.main}
)


def run(name: str) -> dict[str, str] | None:
    """Return a comparison's row of the table; a plain measurement prints its own lines."""
    try:
        return MEASURES[name]() if name in MEASURES else compare(CASES[name]())
    except SkipCase as reason:
        print(f"{name}: skipped. {reason}")
        return None


def main() -> None:
    """Run the chosen cases and print the table."""
    parser = argparse.ArgumentParser(prog="python benchmarks")
    parser.add_argument("names", nargs="*", help=", ".join([*CASES, *MEASURES]))
    names = parser.parse_args().names or [*CASES, *MEASURES]
    if unknown := set(names) - {*CASES, *MEASURES}:
        parser.error(f"no such case: {', '.join(unknown)}")
    print(f"{platform.machine()}, {cpu_count()} cores, Python {platform.python_version()}")
    rows = []
    for name in names:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            if row := process.submit(run, name).result():
                print(f"{name}: {row['ratio']}", flush=True)
                rows.append(row)
    if rows:
        print(pd.DataFrame(rows).to_string(index=False))
