"""Choose the cases, run each in a fresh process, and print the table."""

import argparse
import multiprocessing
import os
import platform
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from pathlib import Path

import pandas as pd
from _harness import SkipCase, compare
from joblib import cpu_count

HERE = Path(__file__).parent
# LSL looks for streams on the whole network by default. The benchmarks stay on this machine.
os.environ["LSLAPICFG"] = str(HERE.parent / "tests" / "lsl-loopback.cfg")

# Each module lists its comparisons in CASES, and its plain measurements in MEASURES.
_MODULES = [import_module(path.stem) for path in sorted(HERE.glob("[a-z]*.py"))]
CASES, MEASURES = (
    {name: case for module in _MODULES for name, case in getattr(module, kind, {}).items()}
    for kind in ("CASES", "MEASURES")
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
