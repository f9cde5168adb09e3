"""``pair_recordings``: two recordings in, paired trials out."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..._cleaning import Preprocessing
from ..._trials import PairedTrials, Window
from ..readers import ReadOptions
from ..sync import TOLERANCE, check_clock_options
from ._losses import warn_of_losses
from ._run import RunFiles
from ._settings import Settings
from ._steps import make_trials


def as_list(value: Any) -> list[Any]:
    """Return a list or tuple as a list, and anything else as a list of one."""
    return list(value) if isinstance(value, list | tuple) else [value]


def _one_per_run(value: Any, n_runs: int, parameter: str, *, shared: bool) -> list[Any]:
    """Return a value for each run; if ``shared``, one value may serve them all."""
    values = as_list(value.tolist() if isinstance(value, np.ndarray) else value)
    if value is None or (shared and len(values) == 1):
        return values * n_runs
    if len(values) != n_runs:
        raise ValueError(
            f"{parameter} has {len(values)} entries for {n_runs} runs. Give one a run."
        )
    return values


def check_offsets(offset: Any, n_runs: int) -> list[float | None]:
    """Return an offset, or None, for each run."""
    offsets = _one_per_run(offset, n_runs, "offset", shared=True)
    for value in offsets:
        check_clock_options(value, TOLERANCE)
    return offsets


def pair_recordings(
    eeg: Any,
    fnirs: Any,
    events: Mapping[Any, Any],
    eeg_window: Window = (-1, 4),
    fnirs_window: Window = (-2, 10),
    *,
    preprocessing: Preprocessing | str | Mapping[str, Any] | None = None,
    eeg_events: Any = None,
    fnirs_events: Any = None,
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
) -> tuple[PairedTrials, np.ndarray]:
    """Cut the trials of one person out of an EEG and an fNIRS recording with separate clocks.

    The markers are matched with :func:`match_markers`, and a trial whose marker one device lost
    is placed by the clock fit. Light intensity becomes haemoglobin. A trial that runs off either
    recording, touches a ``BAD`` annotation or exceeds an amplitude limit goes from both
    modalities. ``X.log`` lists all that was matched, recovered and dropped.

    Parameters
    ----------
    eeg, fnirs : path-like, mne.io.Raw, list of them, or None
        A recording for each run, in the same order; see :func:`read_recording` for the formats.
        One file may serve as both. Only channels that are good in every run are kept.
    events : dict
        Maps each label to its marker, or to a pair (EEG marker, fNIRS marker). Either half of a
        pair may be a list of markers.
    eeg_window : tuple of float, default=(-1, 4)
        The start and stop of an EEG trial, in seconds from its marker.
    fnirs_window : tuple of float, default=(-2, 10)
        The same for the fNIRS.
    preprocessing : Preprocessing, str or dict, optional
        What to do to the continuous signals: the settings, a preset's name, or their fields.
    eeg_events, fnirs_events : path-like, pandas.DataFrame or list of them, optional
        An event table for each run, to use instead of that recording's markers. It has the
        columns ``onset`` (seconds from the first sample) and ``trial_type``, and perhaps
        ``block``, ``run`` and ``session``.
    offset : float or list of float, optional
        The fNIRS time at EEG time 0, for all runs or for each. A rough value settles an
        ambiguous match. If one recording has no markers, it is taken as exact.
    tolerance : float, default=0.5
        How many seconds a marker may lie from the clock fit.
    subject : str or int, optional
        Stored in the metadata.
    session : str, int or list of them, optional
        Stored in the metadata, for all runs or for each.
    length_unit, eeg_unit, fnirs_unit : str, optional
        The true units, where a recording states wrong ones: see :func:`read_recording`.
    eeg_stream, fnirs_stream, marker_stream : str, optional
        The streams to read from an XDF file.

    Returns
    -------
    X : PairedTrials
        The trials. Their metadata has ``trial``, ``label``, ``onset`` (on the EEG clock if there
        is one), ``fnirs_onset``, ``recovered`` (the modality whose marker was lost, or ``""``),
        ``run`` (from 1) and, where known, ``block``, ``session`` and ``subject``.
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
    """
    options = ReadOptions(
        length_unit, eeg_unit, fnirs_unit, eeg_stream, fnirs_stream, marker_stream
    )
    settings = Settings.checked(events, eeg_window, fnirs_window, preprocessing, tolerance, options)
    given = {"eeg": eeg, "fnirs": fnirs}
    sources = {side: as_list(value) for side, value in given.items() if value is not None}
    counts = {len(values) for values in sources.values()}
    if not any(counts):
        raise ValueError("Give a recording as eeg, as fnirs or as both.")
    if len(counts) > 1:
        raise ValueError(
            f"Got {len(sources['eeg'])} EEG and {len(sources['fnirs'])} fNIRS recordings. Give "
            "one of each for every run, in the same order."
        )
    n_runs = counts.pop()
    for side, values in sources.items():
        paths = [Path(value).resolve() for value in values if isinstance(value, str | PathLike)]
        if repeats := [path for row, path in enumerate(paths) if path in paths[:row]]:
            raise ValueError(
                f"{repeats[0]} is given twice as {side}, so its trials would be tested "
                "after being trained on. Give each run once."
            )
    tables = {}
    for side, table in (("eeg", eeg_events), ("fnirs", fnirs_events)):
        if table is not None and side not in sources:
            raise ValueError(f"{side}_events was given without a recording as {side}.")
        tables[side] = _one_per_run(table, n_runs, f"{side}_events", shared=False)
    offsets = check_offsets(offset, n_runs)
    sessions = _one_per_run(session, n_runs, "session", shared=True)
    runs = []
    for row in range(n_runs):
        place = {"subject": subject, "session": sessions[row], "run": row + 1}
        runs.append(
            RunFiles(
                {side: values[row] for side, values in sources.items()},
                {side: values[row] for side, values in tables.items()},
                offsets[row],
                {key: value for key, value in place.items() if value is not None},
            )
        )
    return warn_of_losses(make_trials(runs, settings))
