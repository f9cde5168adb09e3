"""The results folder, in which nothing is overwritten."""

import filecmp
import itertools
import json
import re
import secrets
import shutil
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from .._evaluation import Evaluation, RunNote, package_versions
from ._chapter import Chapter
from ._page import render_page

VERSION = 1
_INDEX = "run.json"
_STAND_IN = re.compile(r"\.new-\d+(?=\.\w+$)")  # in the name of a file whose own name was locked


def _as_text(value: Any) -> Any:
    """Keep a spreadsheet from running a label or a file name as a formula."""
    risky = isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r\n"))
    return f"'{value}" if risky else value


def csv_text(table: pd.DataFrame, *, header: bool = True) -> str:
    """Return a table as CSV, so that a spreadsheet reads none of its text as a formula."""
    table = table.copy()
    for name in table.columns[[dtype.kind not in "biufmM" for dtype in table.dtypes]]:
        table[name] = table[name].astype(object).map(_as_text)
    return table.rename(columns=_as_text).to_csv(index=False, header=header)


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """Write a table as ``csv_text`` gives it."""
    path.parent.mkdir(exist_ok=True)
    path.write_text(csv_text(table), encoding="utf-8", newline="")


def _stacked(chapters: Sequence[Chapter], name: str) -> pd.DataFrame:
    """Join one table of every chapter, with the chapter's study if it has one."""
    parts = []
    for chapter in chapters:
        study = chapter.result.scores.filter(["study"]).iloc[0].to_dict()
        parts.append(getattr(chapter, name).assign(**study).astype(object))
    return pd.concat(parts)


def _without_run_notes(chapter: Chapter) -> Chapter:
    notes = [note for note in chapter.result.notes if not isinstance(note, RunNote)]
    return replace(chapter, result=replace(chapter.result, notes=notes))


def write_results(folder: Path, title: str, chapters: Sequence[Chapter]) -> None:
    """Write the tables, the report and an index of the run."""
    chapters = list(map(_without_run_notes, chapters))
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


def _same(first: Path, second: Path) -> bool:
    try:
        return filecmp.cmp(first, second, shallow=False)
    except OSError:  # a locked file may not even be read
        return False


def _moved(source: Path, target: Path) -> bool:
    """Move a file, unless another program holds it open, as Excel does on Windows."""
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        source.replace(target)
    except OSError:
        return False
    return True


def _unused(paths: Iterable[Path]) -> Path:
    return next(path for path in paths if not path.exists())


def _set_aside(folder: Path, names: set[str]) -> list[str]:
    """Move what can be moved of these files, and of their stand-ins, to a folder in ``earlier``."""
    aside = _unused(folder / "earlier" / str(number) for number in itertools.count(1))
    files = [name for name in _files(folder) if _STAND_IN.sub("", name) in names]
    moved = [_moved(folder / name, aside / name) for name in files]
    return [f"Earlier results were moved to {aside}."] if any(moved) else []


def _put(source: Path, target: Path) -> list[str]:
    """Move a new file into place or, if a locked file is in the way, beside it."""
    if _same(source, target) or (not target.exists() and _moved(source, target)):
        return []
    names = (f"{target.stem}.new-{number}{target.suffix}" for number in itertools.count(1))
    stand_in = _unused(map(target.with_name, names))
    if not _moved(source, stand_in):
        raise OSError(f"{target} cannot be written. The remaining results are in {source.parent}.")
    return [
        f"warning: {target} is open in another program, so it still holds the earlier results. "
        f"The new ones are in {stand_in}."
    ]


@contextmanager
def results_folder(folder: Path) -> Iterator[Path]:
    """Yield a place to write. Its files then move to ``folder``, and earlier ones are kept."""
    staged = folder / f".writing-{secrets.token_hex(4)}"
    staged.mkdir(parents=True)
    try:
        yield staged
    except BaseException:
        shutil.rmtree(staged, ignore_errors=True)
        raise
    new, messages = _files(staged), []
    old = {name for name in new if (folder / name).exists()}
    if not all(_same(staged / name, folder / name) for name in old):
        messages += _set_aside(folder, old | (_earlier_run(folder) if _INDEX in new else set()))
    for name in new:
        messages += _put(staged / name, folder / name)
    shutil.rmtree(staged, ignore_errors=True)
    for message in messages:
        print(message, file=sys.stderr)
