"""``pair_bids``: every subject of a BIDS data set."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import groupby
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._cleaning import Preprocessing
from ..._trials import NAMES, LogEntry, PairedTrials, Window, listing, log_entries
from .._extras import require
from ..events import TableOptions
from ..sync import TOLERANCE, MarkerScheme
from ._bids_tables import (
    acquisition_time,
    apply_channels,
    entities,
    find_table,
    read_participants,
    read_rows,
)
from ._join import warn_of_losses
from ._recordings import as_list, check_offsets
from ._run import EEG_WINDOW, FNIRS_WINDOW, RunFiles, Settings, require_classes
from ._steps import choose_rates, make_trials, read_runs

_DATATYPES = {"eeg": "eeg", "fnirs": "nirs"}
_EXTENSIONS = [".edf", ".bdf", ".vhdr", ".set", ".fif", ".snirf"]


class _Key(NamedTuple):
    """What the two recordings of one run share. An entity that they lack is empty or 0."""

    subject: str
    session: str
    task: str
    run: int


# The path of each modality's recording, by run.
Found = dict[_Key, dict[str, Path]]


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


def _list_files(root: Path, exclude: Any) -> list[tuple[_Key, str, Path]]:
    """List the recordings that are not excluded, each with its run and modality."""
    mne_bids = require("mne_bids", "bids")
    if not root.is_dir():
        raise FileNotFoundError(f"No such folder: {root}")
    files = [
        (_Key(own.subject, own.session or "", own.task or "", int(own.run or 0)), side, own.fpath)
        for side, datatype in _DATATYPES.items()
        for own in mne_bids.find_matching_paths(
            root, datatypes=datatype, suffixes=datatype, extensions=_EXTENSIONS, ignore_nosub=True
        )
        if own.split in (None, "01", "1")
    ]
    if not files:
        raise ValueError(
            f"{root} holds no BIDS recording such as sub-01/eeg/sub-01_task-x_eeg.edf or "
            "sub-01/nirs/sub-01_task-x_nirs.snirf. Pass the folder that holds the sub-* folders."
        )
    unwanted = {str(name): entities(str(name)) for name in as_list(exclude or [])}
    for name, parts in unwanted.items():
        if not (parts and any(parts <= entities(path.name) for *_, path in files)):
            raise ValueError(
                f"`exclude` has {name!r}, which matches no recording. Pass parts of file names, "
                "such as 'sub-03', 'run-1' or 'sub-02_run-3'."
            )
    files = [own for own in files if not any(p <= entities(own[2].name) for p in unwanted.values())]
    if not files:
        raise ValueError("`exclude` leaves no recording. Exclude less.")
    return files


def _find(root: Path, subjects: Any, task: Any, exclude: Any, *, all_tasks: bool) -> Found:
    """Find the chosen recordings, and pair them by run."""
    files = _list_files(root, exclude)
    if subjects is not None:
        chosen = _wanted(subjects, "sub-", {key.subject for key, *_ in files}, "subjects")
        files = [own for own in files if own[0].subject in chosen]
    tasks = {key.task for key, *_ in files}
    if task is not None:
        tasks = _wanted(task, "task-", tasks, "task")
    elif len(tasks) > 1 and not all_tasks:
        raise ValueError(
            f"{root} holds the tasks {listing(sorted(tasks))}. Choose with `task`, or pass "
            "labels='task' if each task is a class."
        )
    found: Found = defaultdict(dict)
    for key, side, path in files:
        if key.task in tasks and (other := found[key].setdefault(side, path)) is not path:
            raise ValueError(
                f"{other.name} and {path.name} are both the {NAMES[side]} of one run. Leave one "
                "out with `exclude`, or remove it."
            )
    return dict(sorted(_share_long_recordings(found).items()))


def _share_long_recordings(found: Found) -> Found:
    """Pair a recording without a run number with every run that only the other modality has."""
    shared = dict(found)
    for key, paths in found.items():
        runs = [other for other in found if other[:3] == key[:3] and other != key]
        if runs and not key.run and not any(set(paths) & set(found[run]) for run in runs):
            shared |= {run: shared.pop(key, paths) | found[run] for run in runs}
    return shared


def _skipped(names: Sequence[str], why: str, reason: str) -> list[LogEntry]:
    """Return a log row for each file or subject that is left out. One warning names them all."""
    detail = f"skipped, as {why}: {listing(names)}"
    return [LogEntry("warning", "hybrid", name, detail, reason=reason) for name in names]


def _with_partner(found: Found, log: list[LogEntry]) -> Found:
    """Keep the runs that have every modality of the data set."""
    sides = {side for paths in found.values() for side in paths}
    complete = {key: paths for key, paths in found.items() if set(paths) == sides}
    lone = [path.name for key in found if key not in complete for path in found[key].values()]
    if not complete:
        raise ValueError(
            f"No EEG and fNIRS file share subject, session, task and run: {listing(lone)}. "
            "Pass the pairs to pair_recordings."
        )
    log += _skipped(lone, "there is no matching file of the other modality", "no_partner")
    return {key: dict(sorted(paths.items())) for key, paths in complete.items()}


def _classes(root: Path, found: Found, source: str, log: list[LogEntry]) -> dict[_Key, str]:
    """Return the class of each run that has one: its task, its session, or its subject's."""
    if source in ("task", "session"):
        classes = {key: getattr(key, source) for key in found}
    else:
        values = read_participants(root, source)
        classes = {key: values.get(key.subject, "") for key in found}
    if not any(classes.values()):
        raise ValueError(f"No recording has a value for labels={source!r}. Choose another.")
    unknown = dict.fromkeys(f"sub-{key.subject}" for key, label in classes.items() if not label)
    log += _skipped(list(unknown), f"the {source} is not given", "no_label")
    return {key: label for key, label in classes.items() if label}


def _run_numbers(found: Found, log: list[LogEntry]) -> dict[_Key, int]:
    """Give the runs of each session their own numbers: from their names, or else by their time."""
    numbers: dict[_Key, int] = {}
    for (subject, session), group in groupby(found, lambda key: key[:2]):
        keys = list(group)
        if len({key.run for key in keys} - {0}) == len(keys):
            numbers |= {key: key.run for key in keys}
            continue
        times = {key: acquisition_time(next(iter(found[key].values()))) for key in keys}
        if len(set(times.values()) - {""}) == len(keys):
            keys.sort(key=times.__getitem__)
        elif len(keys) > 1:
            detail = "scans.tsv does not give the order of the runs, so they are sorted by task"
            place = subject, session or None, None
            log.append(LogEntry("step", "hybrid", "runs", detail, *place, "run_order_unknown"))
        numbers |= {key: number for number, key in enumerate(keys, 1)}
    return numbers


def _describe(root: Path, key: _Key, paths: dict[str, Path], number: int, marked: bool) -> RunFiles:
    """Describe a run with its tables."""
    place = {"subject": key.subject, "session": key.session, "run": number}
    tables = {side: find_table(root, path, "events") for side, path in paths.items()}
    tables = {
        side: table
        for side, table in tables.items()
        # A labelled run needs its table only for bad spans and pulses, which have a type.
        if any(marked or row.get("trial_type", "n/a") != "n/a" for row in read_rows(table))
    }
    channels = {path: find_table(root, path, "channels") for path in paths.values()}
    place = {name: value for name, value in place.items() if value}
    return RunFiles(paths, tables, None, place, amend=partial(apply_channels, channels))


def _by_subject(runs: list[RunFiles]) -> dict[str, list[RunFiles]]:
    grouped = defaultdict(list)
    for run in runs:
        grouped[f"sub-{run.place['subject']}"].append(run)
    return grouped


def _with_all_classes(
    runs: list[RunFiles], scheme: MarkerScheme, log: list[LogEntry]
) -> list[RunFiles]:
    """Skip the runs that mark no class, such as practice, and the subjects who lack a class."""

    def marked(*group: RunFiles) -> set[Any]:
        if not scheme.labels:
            return {run.label for run in group}
        devices = [own for run in group for own in run.devices.items()]
        meanings = [scheme.meanings(side, device.markers) for side, device in devices]
        return {code for own in meanings for codes in own.values() for code in codes}

    people, n_classes = _by_subject(runs), len(scheme.labels or marked(*runs))
    lacking = [name for name, own in people.items() if len(marked(*own)) < n_classes]
    if len(lacking) == len(people) or (not scheme.labels and len(lacking) >= len(people) / 2):
        return runs  # the classes belong to people, or make_trials explains a wrong marker
    what = "markers" if scheme.labels else "recordings"
    log += _skipped(lacking, f"they lack the {what} of a class", "class_missing")
    runs = [run for name, own in people.items() if name not in lacking for run in own]
    idle = [run.sources[run.lead].name for run in runs if not marked(run)]
    log += _skipped(idle, "they have no marker of any class", "no_class_marker")
    return [run for run in runs if marked(run)]


def _make_subjects(runs: list[RunFiles], settings: Settings) -> list[PairedTrials]:
    """Make the trials of each subject, and give any error the advice that fits a data set."""
    people, parts = _by_subject(runs), []
    for name, own in people.items():
        try:
            parts.append(make_trials(own, settings))
        except ValueError as error:
            cause = re.sub(r"\b(eeg|fnirs)_events\b", "its events.tsv", str(error))
            way_out = f" To go on without this subject, pass exclude={name!r}." * (len(people) > 1)
            raise ValueError(f"{name}: {cause}{way_out}") from error
    return parts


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
    events: Mapping[Any, Any] | None = None,
    labels: str | Sequence[str] | None = None,
    every: float | None = None,
    subjects: str | Sequence[str] | None = None,
    task: str | Sequence[str] | None = None,
    exclude: str | Sequence[str] | None = None,
    eeg_window: Window = EEG_WINDOW,
    fnirs_window: Window = FNIRS_WINDOW,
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
    of the other modality. Markers and ``BAD`` spans come from ``events.tsv``, and bad channels from
    ``channels.tsv``; both may be inherited. A file without a partner, a run without any of the
    markers and a subject who lacks a class are skipped with a warning. A channel that only some
    subjects have is NaN for the others. Needs ``pip install "skbimod[bids]"``.

    Parameters
    ----------
    root : path-like
        The folder that holds the ``sub-*`` folders. It may have one modality only.
    events : dict, optional
        Maps each label to its marker, or to a pair (EEG marker, fNIRS marker). A marker may be
        written ``trial_type/value``, as mne-bids does.
    labels : str or list of str, optional
        In place of ``events``, what gives each run its class: ``"task"``, ``"session"`` or a
        column of ``participants.tsv``. A list names the tasks that are the classes.
    every : float, optional
        Start a trial every so many seconds within each block or labelled run.
    subjects : str or list of str, optional
        The subjects to read, such as ``"01"``; by default all.
    task : str or list of str, optional
        The tasks to read. It is needed if there are several, unless they are the classes.
    exclude : str or list of str, optional
        The recordings to leave out, by parts of their names: ``["sub-03", "sub-01_run-1"]``.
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
        If several tasks are read, it also has ``task``.
    y : ndarray of shape (n_trials,)
        Their labels.

    Examples
    --------
    >>> from skbimod import pair_bids
    >>> X, y = pair_bids("bids", events={"left": "left", "right": "right"})  # doctest: +SKIP
    >>> X, y = pair_bids("bids", labels="task", every=5, eeg_window=(0, 4))  # doctest: +SKIP
    """
    arguments = dict(locals())
    require_classes(arguments)
    settings, log = Settings.checked(arguments), list[LogEntry]()
    root = Path(root).expanduser().absolute()
    source = None if labels is None else str(*as_list(labels)[:1])
    if len(as_list(labels)) > 1:
        if task is not None:
            raise ValueError("`labels` already names the tasks. Leave out `task`.")
        source, task = "task", labels
    found = _with_partner(_find(root, subjects, task, exclude, all_tasks=source == "task"), log)
    classes = dict.fromkeys(found) if source is None else _classes(root, found, source, log)
    names_tasks = len({key.task for key in found}) > 1
    offsets = dict(zip(found, check_offsets(offset, len(found)), strict=True))
    numbers, runs = _run_numbers(found, log), []
    for key in sorted(classes, key=lambda key: (*key[:2], numbers[key])):
        runs.append(run := _describe(root, key, found[key], numbers[key], marked=source is None))
        run.offset, run.table_options = offsets[key], TableOptions(marker_column=marker_column)
        run.label, run.task = classes[key], key.task if names_tasks else None
    read_runs(runs, settings)
    runs = _with_all_classes(runs, settings.scheme, log)
    choose_rates(runs, settings)
    return warn_of_losses(_join_subjects(_make_subjects(runs, settings), log))
