"""The results folder, in which nothing is overwritten."""

import filecmp
import itertools
import json
import re
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from .._evaluation import Evaluation, package_versions
from ._chapter import Chapter
from ._page import render_page

VERSION = 1
_INDEX = "run.json"


def _as_text(value: Any) -> Any:
    """Keep a spreadsheet from running a label or a file name as a formula."""
    risky = isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r\n"))
    return f"'{value}" if risky else value


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """Write a table so that a spreadsheet reads none of its text as a formula."""
    table = table.copy()
    for name in table.columns[[dtype.kind not in "biufmM" for dtype in table.dtypes]]:
        table[name] = table[name].astype(object).map(_as_text)
    path.parent.mkdir(exist_ok=True)
    table.rename(columns=_as_text).to_csv(path, index=False, encoding="utf-8")


def _stacked(chapters: Sequence[Chapter], name: str) -> pd.DataFrame:
    """Join one table of every chapter, with the chapter's study if it has one."""
    parts = []
    for chapter in chapters:
        study = chapter.result.scores.filter(["study"]).iloc[0].to_dict()
        parts.append(getattr(chapter, name).assign(**study).astype(object))
    return pd.concat(parts)


def write_results(folder: Path, title: str, chapters: Sequence[Chapter]) -> None:
    """Write the tables, the report and an index of the run."""
    result = Evaluation.concatenate(chapter.result for chapter in chapters)
    tables = {
        "scores": result.scores,
        "predictions": result.predictions,
        "params": result.params,
        "audit": result.audit.findings,
        "log": pd.concat([chapter.log.astype(object) for chapter in chapters]),
        "controls": _stacked(chapters, "controls"),
        "quality": _stacked(chapters, "quality"),
    }
    tables |= {
        f"tables/{'-'.join(re.findall('[a-z0-9]+', name.lower()))}": table
        for name, table in result.tables.items()
    }
    for name, table in tables.items():
        if len(table):
            write_csv(folder / f"{name}.csv", table)
    (folder / "report.html").write_text(render_page(title, chapters), encoding="utf-8")
    index = {
        "format": "skbimod-results",
        "version": VERSION,
        "files": [name for name in _files(folder) if name != "trials.npz"],  # an input to others
        "parameters": {chapter.title: chapter.parameters for chapter in chapters},
        "notes": {chapter.title: chapter.result.notes for chapter in chapters},
        "versions": package_versions(),
    }
    (folder / _INDEX).write_text(json.dumps(index, indent=1, default=str), encoding="utf-8")


def _files(folder: Path) -> list[str]:
    paths = (path for path in folder.rglob("*") if path.is_file())
    return sorted(path.relative_to(folder).as_posix() for path in paths)


def _earlier_run(folder: Path) -> set[str]:
    """List the files that the last run left, as far as they are still in the folder."""
    try:
        listed = json.loads((folder / _INDEX).read_text(encoding="utf-8"))["files"]
        return set(listed) & set(_files(folder))
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def _move(source: Path, target: Path, names: Sequence[str]) -> None:
    for name in names:
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        (source / name).replace(target / name)


@contextmanager
def results_folder(folder: Path) -> Iterator[Path]:
    """Yield a place to write. Its files then move to ``folder``, and earlier ones are kept."""
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as temporary:
        staged = Path(temporary)
        yield staged
        new = _files(staged)
        old = {name for name in new if (folder / name).exists()}
        if not all(filecmp.cmp(staged / name, folder / name, shallow=False) for name in old):
            old |= _earlier_run(folder) if _INDEX in new else set()
            places = (folder / "earlier" / str(number) for number in itertools.count(1))
            aside = next(place for place in places if not place.exists())
            _move(folder, aside, sorted(old))
            print(f"Earlier results were moved to {aside}.", file=sys.stderr)
        _move(staged, folder, new)
