"""``pair_bids``: every subject of a BIDS data set."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..._cleaning import Preprocessing
from ..._trials import NAMES, LogEntry, PairedTrials, Window, listing, log_entries
from .._extras import require
from ..events import TableOptions
from ..readers import ReadOptions
from ..sync import TOLERANCE, Design
from ._arguments import as_list, check_offsets
from ._bids_channels import apply_channels, read_lines
from ._losses import warn_of_losses
from ._run import RunFiles
from ._settings import Settings
from ._steps import make_trials

_DATATYPES = {"eeg": "eeg", "fnirs": "nirs"}
_EXTENSIONS = [".edf", ".bdf", ".vhdr", ".set", ".fif", ".snirf"]

# By (subject, session, task, run), the BIDSPath of each modality.
Found = dict[tuple[str, ...], dict[str, Any]]


def _sidecar(recording: Any, suffix: str) -> Path | None:
    """Find a recording's own or inherited table, never that of the other modality."""
    own = recording.fpath.with_name(f"{recording.fpath.name.rpartition('_')[0]}_{suffix}.tsv")
    if own.exists():
        return own
    found = recording.find_matching_sidecar(suffix, ".tsv", on_error="ignore")
    if found is None or not recording.fpath.is_relative_to(Path(found).parent):
        return None
    entities = set(Path(found).name.split("_")[:-1])
    return Path(found) if entities <= set(recording.fpath.name.split("_")) else None


def _wanted(names: Any, prefix: str, known: set[str], parameter: str) -> set[str]:
    """Check names against those in the data set; 1 also stands for ``sub-01``."""
    chosen = set()
    for given in as_list(names):
        name = str(given).removeprefix(prefix)
        same = {name} & known or {k for k in known if name.isdigit() and k.lstrip("0") == name}
        if not same:
            raise ValueError(
                f"`{parameter}` has {given!r}, but the data set has {listing(sorted(known))}."
            )
        chosen |= same
    return chosen


def _find(root: Path, subjects: Any, task: Any) -> Found:
    mne_bids = require("mne_bids", "bids")
    if not root.is_dir():
        raise FileNotFoundError(f"No such folder: {root}")
    paths = [
        (side, path)
        for side, datatype in _DATATYPES.items()
        for path in mne_bids.find_matching_paths(
            root, datatypes=datatype, suffixes=datatype, extensions=_EXTENSIONS, ignore_nosub=True
        )
        if path.split in (None, "01", "1")
    ]
    if not paths:
        raise ValueError(
            f"{root} holds no BIDS recording such as sub-01/eeg/sub-01_task-x_eeg.edf or "
            "sub-01/nirs/sub-01_task-x_nirs.snirf. Pass the folder that holds the sub-* folders."
        )
    if subjects is not None:
        chosen = _wanted(subjects, "sub-", {path.subject for _, path in paths}, "subjects")
        paths = [(side, path) for side, path in paths if path.subject in chosen]
    tasks = {path.task or "" for _, path in paths}
    if task is None and len(tasks) > 1:
        raise ValueError(
            f"{root} holds the tasks {listing(sorted(tasks))}. Choose one with `task`."
        )
    tasks = tasks if task is None else _wanted(task, "task-", tasks, "task")
    found: Found = defaultdict(dict)
    for side, path in paths:
        if (path.task or "") in tasks:
            key = path.subject, path.session or "", path.task or "", f"{int(path.run or 0):09d}"
            other = found[key].setdefault(side, path)
            if other is not path:
                raise ValueError(
                    f"{other} and {path.basename} are both the {NAMES[side]} of one run. "
                    "Choose the files yourself, and pass them to pair_recordings."
                )
    return dict(sorted(_share_long_recordings(found).items()))


def _share_long_recordings(found: Found) -> Found:
    """Pair a recording without a run number with every run that only the other modality has."""
    shared = dict(found)
    for key, paths in found.items():
        runs = [other for other in found if other[:3] == key[:3] and other != key]
        if runs and not int(key[3]) and not any(set(paths) & set(found[run]) for run in runs):
            shared |= {run: shared.pop(key, paths) | found[run] for run in runs}
    return shared


def _runs(
    found: Found, offsets: list[float | None], layout: TableOptions
) -> dict[str, list[RunFiles]]:
    """Describe each subject's runs, numbered as in the file names where those tell them apart."""
    runs: dict[str, list[RunFiles]] = defaultdict(list)
    for (key, paths), offset in zip(found.items(), offsets, strict=True):
        siblings = [other for other in found if other[:2] == key[:2]]
        numbers = {int(other[3]) for other in siblings} - {0}
        number = int(key[3]) if len(numbers) == len(siblings) else siblings.index(key) + 1
        place = {"subject": key[0], "session": key[1], "run": number}
        tables = {side: _sidecar(path, "events") for side, path in paths.items()}
        channels = {path.fpath: _sidecar(path, "channels") for path in paths.values()}
        runs[key[0]].append(
            RunFiles(
                {side: path.fpath for side, path in paths.items()},
                {side: table for side, table in tables.items() if len(read_lines(table)) > 1},
                offset,
                {name: value for name, value in place.items() if value},
                layout,
                partial(apply_channels, channels),
            )
        )
    return runs


def _join_subjects(parts: list[PairedTrials], log: list[LogEntry]) -> PairedTrials:
    """Join the subjects on all their channels, and put these rows at the start of the log."""
    X = PairedTrials.concatenate(parts, join="outer")
    for side, signals in X.signals.items():
        everywhere = set(signals.ch_names).intersection(*(p.signals[side].ch_names for p in parts))
        if partly := [name for name in signals.ch_names if name not in everywhere]:
            detail = f"some subjects lack {listing(partly)}, which is NaN in their trials"
            log.append(LogEntry("warning", side, "channels", detail, reason="not_in_all_subjects"))
    return PairedTrials(
        **X.signals,
        metadata=X.metadata,
        log=[*log, *log_entries(X)],
        simulated=X.simulated,
        auxiliary=X.auxiliary,
        quality=X.quality,
    )


def pair_bids(
    root: str | PathLike,
    *,
    events: Mapping[Any, Any],
    subjects: str | Sequence[str] | None = None,
    task: str | Sequence[str] | None = None,
    eeg_window: Window = (-1, 4),
    fnirs_window: Window = (-2, 10),
    shifts: Mapping[Any, float] | None = None,
    stop_markers: bool | None = None,
    preprocessing: Preprocessing | str | Mapping[str, Any] | None = None,
    marker_column: str | None = None,
    offset: float | Sequence[float | None] | None = None,
    tolerance: float = TOLERANCE,
    length_unit: str | None = None,
    eeg_unit: str | None = None,
    fnirs_unit: str | None = None,
    channel_types: Mapping[str, str] | None = None,
    channels: Sequence[str] | None = None,
) -> tuple[PairedTrials, np.ndarray]:
    """Pair the ``eeg`` and ``nirs`` recordings of a BIDS data set, as :func:`pair_recordings` does.

    Files are paired by subject, session, task and run. A file without a run number spans all runs
    of the other modality, and a file without a partner is skipped with a warning. Markers and
    ``BAD`` spans come from ``events.tsv``, and bad channels from ``channels.tsv``. A channel that
    only some subjects have is NaN for the others. Needs ``pip install "skbimod[bids]"``.

    Parameters
    ----------
    root : path-like
        The folder that holds the ``sub-*`` folders. It may have one modality only.
    events : dict
        Maps each label to its marker, or to a pair (EEG marker, fNIRS marker).
    subjects : str or list of str, optional
        The subjects to read, such as ``"01"``; by default all.
    task : str or list of str, optional
        The task to read; needed if there are several.
    eeg_window : tuple of float, default=(-1, 4)
        The start and stop of an EEG trial, in seconds from its onset.
    fnirs_window : tuple of float, default=(-2, 10)
        The same for the fNIRS.
    shifts : dict, optional
        Maps a label to the seconds from its marker to the onset of its trials.
    stop_markers : bool, optional
        Whether one code marks both the start and the stop of each block.
    preprocessing : Preprocessing, str or dict, optional
        How to clean the continuous signals.
    marker_column : str, optional
        The column of ``events.tsv`` that holds the markers.
    offset : float or list of float, optional
        The fNIRS time at EEG time 0: one value, or one per run in the order of subject, session,
        task and run.
    tolerance : float, default=0.5
        How many seconds a marker may lie from the clock fit.
    length_unit, eeg_unit, fnirs_unit : str, optional
        The true units, where the files state wrong ones: see :func:`read_recording`.
    channel_types : dict, optional
        The true type of some channels, such as ``{"EXG1": "eog"}``. See :func:`read_recording`.
    channels : list of str, optional
        The EEG channels and fNIRS pairs to keep. A modality with none listed keeps all.

    Returns
    -------
    X : PairedTrials
        The trials of all subjects, with ``subject``, ``session`` and ``run`` in the metadata.
    y : ndarray of shape (n_trials,)
        Their labels.

    Examples
    --------
    >>> from skbimod import pair_bids
    >>> X, y = pair_bids("bids", events={"left": "left", "right": "right"})  # doctest: +SKIP
    """
    options = ReadOptions(
        length_unit, eeg_unit, fnirs_unit, channel_types=channel_types, channels=channels
    )
    design = Design.checked(events, shifts, stop_markers)
    settings = Settings.checked(design, eeg_window, fnirs_window, preprocessing, tolerance, options)
    found = _find(Path(root).expanduser().absolute(), subjects, task)
    sides = {side for paths in found.values() for side in paths}
    complete = {key: paths for key, paths in found.items() if set(paths) == sides}
    lone = [path for key in found if key not in complete for path in found[key].values()]
    names = listing(path.basename for path in lone)
    if not complete:
        raise ValueError(
            f"No EEG and fNIRS file in {root} share subject, session, task and run: {names}. "
            "Pass the pairs to pair_recordings."
        )
    log = [
        LogEntry(
            "warning",
            "hybrid",
            path.basename,
            f"skipped, as there is no matching file of the other modality: {names}",
            reason="no_partner",
        )
        for path in lone
    ]
    parts = []
    for subject, runs in _runs(
        complete, check_offsets(offset, len(complete)), TableOptions(marker_column=marker_column)
    ).items():
        try:
            parts.append(make_trials(runs, settings))
        except ValueError as error:
            raise ValueError(f"sub-{subject}: {error}") from error
    return warn_of_losses(_join_subjects(parts, log))
