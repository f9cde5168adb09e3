"""``pair_recordings``: two recordings in, paired trials out."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._cleaning import Preprocessing
from ..._trials import PairedTrials, Window
from ..events import TableOptions
from ..sync import TOLERANCE, check_clock_options
from ._join import warn_of_losses
from ._run import EEG_WINDOW, FNIRS_WINDOW, RunFiles, Settings, identity, is_path, require_classes
from ._steps import choose_rates, make_trials, read_runs


def pair_recordings(
    eeg: Any,
    fnirs: Any,
    events: Mapping[Any, Any] | None = None,
    eeg_window: Window = EEG_WINDOW,
    fnirs_window: Window = FNIRS_WINDOW,
    *,
    labels: Any = None,
    every: float | None = None,
    shifts: Mapping[Any, float] | None = None,
    stop_markers: bool | None = None,
    preprocessing: Preprocessing | str | Mapping[str, Any] | None = None,
    eeg_events: Any = None,
    fnirs_events: Any = None,
    onset_column: str | Sequence[str] | None = None,
    onset_unit: str | None = None,
    onset_zero: float | str | Sequence[float | str] | None = None,
    marker_column: str | None = None,
    offset: float | Sequence[float | None] | None = None,
    tolerance: float = TOLERANCE,
    subject: Any = None,
    session: Any = None,
    length_unit: str | None = None,
    eeg_unit: str | None = None,
    fnirs_unit: str | None = None,
    eeg_stream: str | None = None,
    fnirs_stream: str | None = None,
    marker_stream: str | None = None,
    channel_types: Mapping[str, str] | None = None,
    channels: Sequence[str] | None = None,
) -> tuple[PairedTrials, np.ndarray]:
    """Cut the trials of one person out of an EEG and an fNIRS recording with separate clocks.

    The markers are matched as in :func:`match_markers`, on each side of any pause. A trial whose
    marker one device lost is placed by the clock fit. Light intensity becomes haemoglobin. A trial
    is dropped from both modalities if it runs outside either recording, crosses a break, touches
    a ``BAD`` annotation, is flat or exceeds an amplitude limit. ``X.log`` lists all that was
    matched, recovered and dropped.

    Parameters
    ----------
    eeg, fnirs : path-like, mne.io.Raw, list of them, or None
        One recording per run, in the same order. See :func:`read_recording` for the formats. One
        file may hold both modalities, and one recording may span several runs of the other
        modality. Only channels that are good in every run are kept. Runs that differ in rate
        are resampled to the lowest.
    events : dict, optional
        Maps each label to its marker, or to a pair (EEG marker, fNIRS marker). Either half of a
        pair may be a list of markers, or None if that device does not mark the label. Labels may
        share a marker on one device if the other device or ``shifts`` tells them apart.
    eeg_window : tuple of float, default=(-1, 4)
        The start and stop of an EEG trial, in seconds from its onset.
    fnirs_window : tuple of float, default=(-2, 10)
        The same for the fNIRS.
    labels : list, optional
        The class of each run, in place of ``events``, or one class for all. No marker is needed.
    every : float, optional
        Start a trial every so many seconds from the start of each block, wherever its EEG window
        (without EEG, its fNIRS window) lies inside the block. A block is a marker with a duration,
        a start and a stop marker, or a run with a label. For ``labels``, the default is the length
        of that window.
    shifts : dict, optional
        Maps a label to the seconds from its marker to the onset of its trials. For task against
        rest without a rest marker, give both labels the task's marker and pass ``{"rest": -9}``.
    stop_markers : bool, optional
        Whether one code marks both the start and the stop of each block, on every device. If
        True, only the starts are used. By default a warning says when this seems to be the case.
    preprocessing : Preprocessing, str or dict, optional
        How to clean the continuous signals: the settings, the name of a preset, or their fields.
    eeg_events, fnirs_events : path-like, pandas.DataFrame, ndarray or list of them, optional
        One event table per run, which replaces that recording's markers. It has the columns
        ``onset`` (seconds from the first sample) and ``trial_type``, and optionally ``duration``,
        ``block``, ``run`` and ``session``. Rows named ``BAD...`` mark bad spans. MNE's events are
        also accepted.
    onset_column, marker_column : str, optional
        The headings of those two columns, if the tables use other names.
    onset_unit : {"s", "ms", "0.1ms", "us", "samples"}, optional
        The unit of the onsets in the tables.
    onset_zero : float, str or list of them, optional
        When the recording started on the table's clock: seconds, or the name of a column or
        marker whose first time is that moment. Pass one value, or one per run.
    offset : float or list of float, optional
        The fNIRS time at EEG time 0. Pass one value, or one per run. If both devices have the
        markers, a rough value is enough to settle an ambiguous match. Otherwise it is exact.
    tolerance : float, default=0.5
        How many seconds a marker may lie from the clock fit.
    subject : str or int, optional
        Stored in the metadata.
    session : str, int or list of them, optional
        Stored in the metadata. Pass one value, or one per run.
    length_unit, eeg_unit, fnirs_unit : str, optional
        The true units, if a recording states wrong ones. See :func:`read_recording`.
    eeg_stream, fnirs_stream, marker_stream : str, optional
        The streams to read from an XDF file.
    channel_types : dict, optional
        The true type of some channels, such as ``{"EXG1": "eog"}``. See :func:`read_recording`.
    channels : list of str, optional
        The EEG channels and fNIRS pairs to keep. A modality with none listed keeps all.

    Returns
    -------
    X : PairedTrials
        The trials. Their metadata has ``trial``, ``label``, ``onset`` (on the EEG clock if there
        is one), ``fnirs_onset``, ``recovered`` (the modality whose marker was lost, or ``""``),
        ``run`` (from 1) and, where known, ``block``, ``session`` and ``subject``. Both onsets
        include any shift. If trials run on into another class, ``next_block`` gives the seconds
        until it starts, and :func:`sliding_windows` stops there.
    y : ndarray of shape (n_trials,)
        Their labels.

    Examples
    --------
    >>> import mne, numpy as np
    >>> from skbimod import pair_recordings
    >>> def record(names, kinds, sfreq, onsets, markers):
    ...     noise = np.random.default_rng(0).normal(0, 1e-6, (len(names), 120 * sfreq))
    ...     raw = mne.io.RawArray(noise, mne.create_info(names, sfreq, kinds), verbose="error")
    ...     return raw.set_annotations(mne.Annotations(onsets, 0, markers))
    >>> eeg = record(["C3", "C4"], "eeg", 200, [5, 21, 40, 55, 73], ["T1", "T2", "T2", "T1", "T2"])
    >>> fnirs = record(
    ...     ["S1_D1 hbo", "S1_D1 hbr"], ["hbo", "hbr"], 10, [25, 41, 75, 93], ["1", "2", "1", "2"]
    ... )
    >>> X, y = pair_recordings(eeg, fnirs, events={"left": ("T1", "1"), "right": ("T2", "2")})
    >>> X.metadata[["label", "onset", "fnirs_onset", "recovered"]]
       label  onset  fnirs_onset recovered
    0   left    5.0         25.0
    1  right   21.0         41.0
    2  right   40.0         60.0     fnirs
    3   left   55.0         75.0
    4  right   73.0         93.0

    Two recordings without markers, each of one class, give a trial every 30 s:

    >>> rest, task = (record(["C3", "C4"], "eeg", 200, [], []) for _ in range(2))
    >>> X, y = pair_recordings([rest, task], None, None, (0, 4), labels=["rest", "task"], every=30)
    >>> X.metadata["onset"].tolist()
    [0.0, 30.0, 60.0, 90.0, 0.0, 30.0, 60.0, 90.0]
    """
    arguments = dict(locals())
    require_classes(arguments)
    settings = Settings.checked(arguments)
    sources = list_sources(eeg, fnirs)
    tables = list_tables({"eeg": eeg_events, "fnirs": fnirs_events}, sources)
    offsets = check_offsets(offset, len(sources))
    sessions = one_per_run(session, len(sources), "session")
    classes = one_per_run(labels, len(sources), "labels")
    if labels is not None and not all(np.isscalar(own) and pd.notna(own) for own in classes):
        raise ValueError(f"`labels` must name the class of each run; got {labels!r}.")
    zeros = one_per_run(onset_zero, len(sources), "onset_zero")
    layout = TableOptions(onset_column, onset_unit, marker_column, zeros[0])
    if eeg_events is None and fnirs_events is None and layout != TableOptions():
        unused = next(name for name, value in vars(layout).items() if value is not None)
        raise ValueError(f"{unused} describes event tables. Pass eeg_events or fnirs_events too.")
    # A Raw that is listed twice is the caller's own choice.
    may_repeat = all(
        isinstance(value, list | tuple) and not any(map(is_path, value)) for value in (eeg, fnirs)
    )
    runs = []
    for row, own in enumerate(sources):
        place = {"subject": subject, "session": sessions[row], "run": row + 1}
        place = {key: value for key, value in place.items() if value is not None}
        table_options = replace(layout, onset_zero=zeros[row])
        run = RunFiles(own, tables[row], offsets[row], place, table_options)
        runs.append(replace(run, may_repeat=may_repeat, label=classes[row]))
    read_runs(runs, settings)
    choose_rates(runs, settings)
    return warn_of_losses(make_trials(runs, settings))


def as_list(value: Any) -> list[Any]:
    """Return a list or tuple as a list, and anything else as a list of one."""
    return list(value) if isinstance(value, list | tuple) else [value]


def one_per_run(value: Any, n_runs: int, parameter: str, *, shared: bool = True) -> list[Any]:
    """Return a value for each run. If ``shared``, one value may serve them all."""
    is_vector = isinstance(value, range) or getattr(value, "ndim", 2) < 2
    values = as_list(np.asarray(value).tolist() if is_vector else value)
    if value is None or (shared and len(values) == 1):
        return values * n_runs
    if len(values) != n_runs:
        raise ValueError(
            f"`{parameter}` has {len(values)} entries for {n_runs} runs. Pass one value per run."
        )
    return values


def check_offsets(offset: Any, n_runs: int) -> list[float | None]:
    """Return an offset, or None, for each run."""
    offsets = one_per_run(offset, n_runs, "offset")
    for value in offsets:
        check_clock_options(value, TOLERANCE)
    return offsets


def list_sources(eeg: Any, fnirs: Any) -> list[dict[str, Any]]:
    """Return the recordings of each run. A single recording may span all runs of the other kind."""
    given = {"eeg": eeg, "fnirs": fnirs}
    sources = {side: as_list(value) for side, value in given.items() if value is not None}
    if not any(sources.values()):
        raise ValueError("Pass a recording as `eeg`, as `fnirs` or as both.")
    fewest, most = (choose(sources.values(), key=len) for choose in (min, max))
    spans_all = len(fewest) == 1 and len(set(map(identity, most))) == len(most)
    if len(fewest) < len(most) and not spans_all:
        raise ValueError(
            f"Got {len(sources['eeg'])} EEG and {len(sources['fnirs'])} fNIRS recordings. Pass one "
            "of each per run, in the same order. Repeat a recording that spans several runs."
        )
    runs = [
        {side: values[row % len(values)] for side, values in sources.items()}
        for row in range(len(most))
    ]
    keys = [tuple(map(identity, run.values())) for run in runs]
    for row, run in enumerate(runs):
        if keys[row] in keys[:row] and (paths := list(filter(is_path, run.values()))):
            raise ValueError(
                f"{paths[0]} is given twice, so its trials would be tested after being trained "
                "on. Pass each run once."
            )
    return runs


def list_tables(tables: dict[str, Any], runs: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return the event tables of each run. A recording that spans all runs needs only one."""
    listed = {}
    for side, table in tables.items():
        if table is not None and side not in runs[0]:
            raise ValueError(f"{side}_events was given without a recording as `{side}`.")
        shared = len({identity(run.get(side)) for run in runs}) == 1
        listed[side] = one_per_run(table, len(runs), f"{side}_events", shared=shared)
    return [{side: own[row] for side, own in listed.items()} for row in range(len(runs))]
