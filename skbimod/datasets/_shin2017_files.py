"""Find the files of Shin 2017, and download those that are missing."""

import logging
import re
import shutil
import sys
import zipfile
import zlib
from collections.abc import Iterable
from functools import partial
from pathlib import Path

from .._trials import listing, write_atomically

URL = "http://doc.ml.tu-berlin.de/hBCI"
SUBJECTS = range(1, 30)

_TOP = {"eeg": "EEG", "fnirs": "NIRS"}
_UNCLEANED = "with occular artifact"  # sic
_MEMBER = re.compile(rf"(?:^|/)(subject \d\d/(?:{_UNCLEANED}/)?(?:cnt|mrk|mnt)\.mat)$")


def find_folder(root: Path, modality: str, subject: int) -> Path | None:
    """Return the folder with a subject's signals and markers, or None."""
    name, top = f"subject {subject:02d}", _TOP[modality]
    # Unpacking by hand gives EEG, EEG_01-29 or EEG_01-05, or one of those inside another.
    homes = [*sorted(root.glob(f"{top}*/{name}")), *sorted(root.glob(f"{top}*/{top}*/{name}"))]
    for folder in (*(home / _UNCLEANED for home in homes), *homes):
        if (folder / "cnt.mat").is_file() and (folder / "mrk.mat").is_file():
            return folder
    return None


def subjects_in(root: Path, modality: str) -> set[int]:
    """Return the subjects that have files of one modality."""
    return {subject for subject in SUBJECTS if find_folder(root, modality, subject)}


def _archive(modality: str, subject: int) -> str:
    first = subject - (subject - 1) % 5
    span = f"{first:02d}-{min(first + 4, SUBJECTS[-1]):02d}" if modality == "eeg" else "01-29"
    return f"{_TOP[modality]}_{span}.zip"


def _unpack(archive: Path, target: Path) -> None:
    """Extract the known files, and nothing else. No file is left half written."""
    with zipfile.ZipFile(archive) as content:
        # Top-level copies come last, so an interrupted run cannot leave them as the only ones.
        for member in sorted(content.namelist(), key=lambda name: _UNCLEANED not in name):
            if found := _MEMBER.search(member.replace("\\", "/")):
                with content.open(member) as source:
                    write_atomically(target / found[1], partial(shutil.copyfileobj, source))


def _download(root: Path, modality: str, name: str) -> None:
    import pooch

    address, target = f"{URL}/{_TOP[modality]}/{name}", root / _TOP[modality]
    by_hand = f"Get {name} another way and unpack it into {target}."
    logger = pooch.get_logger()
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        # The authors publish no checksums; the archive's own are checked as it is unpacked.
        pooch.retrieve(address, None, name, root, progressbar=sys.stderr.isatty())
    except OSError as error:
        raise ConnectionError(f"Could not download {address}: {error}. {by_hand}") from error
    finally:
        logger.setLevel(level)
    try:
        _unpack(root / name, target)
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        (root / name).unlink()
        raise ValueError(f"{address} returned a damaged archive ({error}). {by_hand}") from error
    (root / name).unlink()


def fetch(root: Path, subjects: Iterable[int], accept_licence: bool) -> None:
    """Make sure that both modalities of these subjects are in ``root``."""
    wanted = [(modality, subject) for subject in subjects for modality in _TOP]
    if accept_licence:
        absent = [item for item in wanted if not find_folder(root, *item)]
        for modality, name in dict.fromkeys((item[0], _archive(*item)) for item in absent):
            _download(root, modality, name)
    if absent := [item for item in wanted if not find_folder(root, *item)]:
        folders = listing((f"{_TOP[kind]}/subject {subject:02d}" for kind, subject in absent), 4)
        fix = (
            "The downloaded archives did not hold them."
            if accept_licence
            else "Pass the folder that holds EEG and NIRS as path, or pass accept_licence=True "
            "to accept the data's licence, GPL-3.0, and download them (about 7 GB in all)."
        )
        raise FileNotFoundError(f"{root} lacks cnt.mat and mrk.mat in {folders}. {fix}")
