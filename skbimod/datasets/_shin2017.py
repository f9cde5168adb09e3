"""``load_shin2017``."""

import dataclasses
import warnings
from collections.abc import Callable, Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import mne
import numpy as np
from scipy.io import loadmat

from .._cleaning import Preprocessing, as_preprocessing
from .._io import pair_recordings
from .._trials import PairedTrials, Window, listing, log_entries
from ._experiment import check_count
from ._montages import Pair, light_info, shin_probe
from ._shin2017_files import SUBJECTS, fetch, find_folder, subjects_in

# The six recordings of a subject alternate between these.
_TASKS = {"imagery": ("left", "right"), "arithmetic": ("arithmetic", "rest")}
_N_RECORDINGS = 6
_CODES = {"eeg": (16, 32), "fnirs": (1, 2)}
_WAVELENGTHS = {"lowWL": 760, "highWL": 850}
_DISTANCE = 0.03


def is_shin2017(path: str | PathLike) -> bool:
    """Tell whether a folder is laid out like Shin 2017."""
    return any(subjects_in(Path(path).expanduser(), modality) for modality in _CODES)


def _eeg_raw(cnt: Mapping[str, Any]) -> Any:
    names = [str(name).strip() for name in cnt["clab"]]
    kinds = ["eog" if "EOG" in name else "eeg" for name in names]
    info = mne.create_info(names, float(cnt["fs"]), kinds)
    return mne.io.RawArray(1e-6 * np.asarray(cnt["x"], dtype=float).T, info, verbose="error")


def _fnirs_raw(cnt: Mapping[str, Any]) -> Any:
    probe, names = shin_probe(), [str(name).replace(" ", "") for name in cnt["clab"]]
    if unknown := set(names) - {site + colour for site in probe for colour in _WAVELENGTHS}:
        raise ValueError(f"unknown channels {listing(sorted(unknown), 4)}")
    sites = [site for site in probe if any(site + colour in names for colour in _WAVELENGTHS)]
    pairs = []
    for pair in (probe[site] for site in sites):
        # The standard head gives the position, but the optode holders fixed the distance.
        half = (pair.source - pair.centre) * _DISTANCE / pair.distance
        pairs.append(Pair(pair.name, pair.centre + half, pair.centre - half))
    columns = [names.index(site + colour) for site in sites for colour in _WAVELENGTHS]
    info = light_info(pairs, list(_WAVELENGTHS.values()), float(cnt["fs"]))
    return mne.io.RawArray(np.asarray(cnt["x"], dtype=float).T[columns], info, verbose="error")


def _read(file: Path, recordings: list[int], convert: Callable[[Any, int], Any]) -> list[Any]:
    """Convert some of the six cells of a file."""
    try:
        cells = loadmat(file, simplify_cells=True)[file.stem]
        if not isinstance(cells, list) or len(cells) != _N_RECORDINGS:
            raise ValueError(f"{file.stem} should hold {_N_RECORDINGS} recordings")
        return [convert(cells[recording], recording) for recording in recordings]
    except (MemoryError, PermissionError):
        raise
    except Exception as error:  # SciPy fails in many ways on a file that is not its own
        cause = f"it has no {error}" if isinstance(error, KeyError) else error
        raise ValueError(
            f"{file} is damaged, truncated or not a file of Shin 2017 ({cause}). "
            "Unpack or download it again."
        ) from error


def _read_runs(root: Path, modality: str, subject: int, recordings: list[int]) -> list[Any]:
    """Return a Raw for each recording, with the labels as its markers."""

    def markers(mrk: Mapping[str, Any], recording: int) -> mne.Annotations:
        labels = dict(zip(_CODES[modality], list(_TASKS.values())[recording % 2], strict=True))
        codes = np.atleast_1d(mrk["event"]["desc"]).tolist()
        if unknown := set(codes) - set(labels):
            raise ValueError(f"unknown markers {listing(sorted(unknown))}")
        return mne.Annotations(np.atleast_1d(mrk["time"]) / 1e3, 0, [labels[c] for c in codes])

    folder = find_folder(root, modality, subject)
    assert folder is not None
    as_raw = _eeg_raw if modality == "eeg" else _fnirs_raw
    raws = _read(folder / "cnt.mat", recordings, lambda cnt, _: as_raw(cnt))
    for raw, notes in zip(raws, _read(folder / "mrk.mat", recordings, markers), strict=True):
        # Unlike set_annotations this keeps markers past the end, whose trials are then logged.
        raw.annotations.append(notes.onset, notes.duration, notes.description)
    return raws


def _choose_subjects(root: Path, subjects: Any, own_folder: bool) -> list[int]:
    if subjects is None:
        eeg, fnirs = (subjects_in(root, modality) for modality in _CODES)
        if not (own_folder and eeg & fnirs):
            return list(SUBJECTS)
        if eeg != fnirs:
            warnings.warn(
                f"Left out subject {listing(sorted(eeg ^ fnirs))}: {root} has only one modality.",
                stacklevel=3,
            )
        return sorted(eeg & fnirs)
    numbers = list(subjects) if isinstance(subjects, Iterable) else [subjects]
    if not numbers or len(set(numbers)) < len(numbers):
        raise ValueError(f"`subjects` must name one or more subjects, each once; got {subjects!r}.")
    return [check_count("Each of subjects", number, 1, SUBJECTS[-1]) for number in numbers]


def load_shin2017(
    path: str | PathLike | None = None,
    *,
    subjects: int | Iterable[int] | None = None,
    task: Literal["imagery", "arithmetic", "both"] = "both",
    eeg_window: Window = (-1, 10),
    fnirs_window: Window = (-1, 10),
    preprocessing: Preprocessing | str | Mapping[str, Any] | None = None,
    accept_licence: bool = False,
) -> tuple[PairedTrials, np.ndarray]:
    """Load the open EEG and fNIRS data set of Shin et al. (2017).

    Each of 29 people did three sessions of left- against right-hand imagery and three of mental
    arithmetic against rest, with 20 trials of 10 s in each. There are 30 electrodes at 200 Hz
    and 36 fNIRS pairs at 10 Hz. Cite doi:10.1109/TNSRE.2016.2628057.

    The loader is tested on files written in the published layout and on the real markers and
    montage, but not on the real signal files or the authors' server.

    Parameters
    ----------
    path : path-like, optional
        The folder that holds, or is to hold, ``EEG`` and ``NIRS``. By default, the user's cache.
    subjects : int or list of int, optional
        From 1 to 29. By default those found in ``path``, and otherwise all.
    task : {"imagery", "arithmetic", "both"}, default="both"
        The labels are ``left`` and ``right``, ``arithmetic`` and ``rest``, or all four. The two
        tasks were recorded apart, so with ``"both"`` the recording alone reveals the task.
    eeg_window, fnirs_window : tuple of float, default=(-1, 10)
        The start and stop of a trial, in seconds from the marker.
    preprocessing : Preprocessing, str or dict, optional
        As for :func:`~skbimod.pair_recordings`. There are no short channels to regress.
    accept_licence : bool, default=False
        Accept the data's licence, GPL-3.0, and download what is missing: about 7 GB for all
        subjects. Nothing is downloaded otherwise.

    Returns
    -------
    X : PairedTrials
        The trials as float32, in volts and mol/L, with sensor positions. The metadata has
        ``subject``, ``task``, ``session`` (1 to 3 in each task) and ``run``.
    y : ndarray of shape (n_trials,)
        The labels.

    Examples
    --------
    Nothing is downloaded until you accept the licence:

    >>> from skbimod.datasets import load_shin2017
    >>> X, y = load_shin2017("shin2017", subjects=[1], task="imagery")
    Traceback (most recent call last):
    FileNotFoundError: shin2017 lacks cnt.mat and mrk.mat in EEG/subject 01, NIRS/subject 01. ...
    """
    if task not in (*_TASKS, "both"):
        raise ValueError(f"`task` must be 'imagery', 'arithmetic' or 'both'; got {task!r}.")
    if not isinstance(accept_licence, bool):
        raise TypeError(f"accept_licence must be True or False; got {accept_licence!r}.")
    settings = dataclasses.replace(as_preprocessing(preprocessing), fnirs_short_regression=False)
    if path is None:
        import pooch

        root = Path(pooch.os_cache("skbimod")) / "shin2017"
    else:
        root = Path(path).expanduser()
    numbers = _choose_subjects(root, subjects, path is not None)
    fetch(root, numbers, accept_licence)

    order = list(_TASKS) * (_N_RECORDINGS // 2)
    recordings = [number for number, name in enumerate(order) if task in (name, "both")]
    task_of = {label: name for name in _TASKS if task in (name, "both") for label in _TASKS[name]}
    parts = []
    for subject in numbers:
        part, _ = pair_recordings(
            _read_runs(root, "eeg", subject, recordings),
            _read_runs(root, "fnirs", subject, recordings),
            events={label: label for label in task_of},
            eeg_window=eeg_window,
            fnirs_window=fnirs_window,
            preprocessing=settings,
            subject=subject,
            session=[recording // 2 + 1 for recording in recordings],
        )
        single = {name: s.replace(s.data.astype(np.float32)) for name, s in part.signals.items()}
        parts.append(part.replace(single))
    X = PairedTrials.concatenate(parts, join="inner")
    if lost := [entry.item for entry in log_entries(X) if entry.reason == "not_in_all_parts"]:
        warnings.warn(f"Left out channels that some subjects lack: {listing(lost)}.", stacklevel=2)
    X.metadata["task"] = X.metadata["label"].map(task_of)
    return X, X.metadata["label"].to_numpy(dtype=str)
