"""``pair_recordings``: two recordings in, paired trials out."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._cleaning import Preprocessing
from ..._trials import PairedTrials, Window
from ..events import TableOptions
from ..readers import ReadOptions
from ..sync import TOLERANCE, Design
from ._arguments import check_offsets, list_sources, list_tables, one_per_run
from ._losses import warn_of_losses
from ._run import RunFiles, is_path
from ._settings import Settings
from ._steps import make_trials


def pair_recordings(
    eeg: Any,
    fnirs: Any,
    events: Mapping[Any, Any],
    eeg_window: Window = (-1, 4),
    fnirs_window: Window = (-2, 10),
    *,
    shifts: Mapping[Any, float] | None = None,
    stop_markers: bool | None = None,
    preprocessing: Preprocessing | str | Mapping[str, Any] | None = None,
    eeg_events: Any = None,
    fnirs_events: Any = None,
    onset_column: str | None = None,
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
    a ``BAD`` annotation or exceeds an amplitude limit. ``X.log`` lists all that was matched,
    recovered and dropped.

    Parameters
    ----------
    eeg, fnirs : path-like, mne.io.Raw, list of them, or None
        One recording per run, in the same order. See :func:`read_recording` for the formats. One
        file may hold both modalities, and one recording may span several runs of the other
        modality. Only channels that are good in every run are kept.
    events : dict
        Maps each label to its marker, or to a pair (EEG marker, fNIRS marker). Either half of a
        pair may be a list of markers, or None if that device does not mark the label. Labels may
        share a marker on one device if the other device or ``shifts`` tells them apart.
    eeg_window : tuple of float, default=(-1, 4)
        The start and stop of an EEG trial, in seconds from its onset.
    fnirs_window : tuple of float, default=(-2, 10)
        The same for the fNIRS.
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
        ``onset`` (seconds from the first sample) and ``trial_type``, and optionally ``block``,
        ``run`` and ``session``. Rows named ``BAD...`` mark bad spans of the given ``duration``.
        MNE's events are also accepted.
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
        include any shift.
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
        length_unit,
        eeg_unit,
        fnirs_unit,
        eeg_stream,
        fnirs_stream,
        marker_stream,
        channel_types,
        channels,
    )
    design = Design.checked(events, shifts, stop_markers)
    settings = Settings.checked(design, eeg_window, fnirs_window, preprocessing, tolerance, options)
    sources = list_sources(eeg, fnirs)
    tables = list_tables({"eeg": eeg_events, "fnirs": fnirs_events}, sources)
    offsets = check_offsets(offset, len(sources))
    sessions = one_per_run(session, len(sources), "session")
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
        runs.append(
            RunFiles(own, tables[row], offsets[row], place, table_options, may_repeat=may_repeat)
        )
    return warn_of_losses(make_trials(runs, settings))
