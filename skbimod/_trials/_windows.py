"""Sliding windows that view their trial."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._channels import NAMES
from ._join import with_labels
from ._log import LogEntry
from ._paired import PairedTrials
from ._signals import Signals, samples_in
from ._validation import check_labels, check_trials


def _cut(signals: Signals, onsets: np.ndarray, length: float) -> Signals:
    n_times = round(length * signals.sfreq)
    if not 1 <= n_times <= signals._n_times:
        raise ValueError(
            f"length={length:g} s is {n_times} {NAMES[signals.modality]} samples at "
            f"{signals.sfreq:g} Hz; it must be 1 to {signals._n_times}. Change it, or Resample."
        )
    samples_in(signals, (onsets[0], onsets[-1] + length), "The span of the windows")
    firsts = np.ceil((onsets - signals.tmin) * signals.sfreq - 1e-6).astype(np.intp)
    firsts = firsts.clip(0, signals._n_times - n_times)
    return signals._view(
        _rows=np.repeat(signals._rows, len(onsets)),
        _starts=(signals._starts[:, None] + firsts).ravel(),
        _n_times=n_times,
        _windowed=True,
        tmin=0.0,
    )


def sliding_windows(
    X: PairedTrials,
    y: ArrayLike,
    length: float,
    step: float | None = None,
    *,
    start: float = 0.0,
    stop: float | None = None,
    fnirs_delay: float = 0.0,
) -> tuple[PairedTrials, np.ndarray]:
    """Cut every trial into windows, or clips, that remember their trial.

    No signal is copied. Windows of one trial resemble each other, so split them with
    ``GroupedKFold(by="trial")``; :func:`evaluate` then scores both windows and trials.
    Times in a window count from its own start, but a feature's ``baseline`` stays in the time
    of the trial, so all windows of a trial share one baseline.

    Parameters
    ----------
    X : PairedTrials
        The trials.
    y : array-like of shape (n_trials,)
        Their labels.
    length : float
        The length of a window in seconds. For clips of 10 samples, pass ``10 / sfreq``.
    step : float, optional
        Seconds from one window to the next; by default ``length``.
    start : float, default=0.0
        Where the first window starts, in seconds from the trial's onset.
    stop : float, optional
        Where the last window ends at the latest; by default where the first modality ends.
    fnirs_delay : float, default=0.0
        Read the fNIRS this many seconds later than the EEG.

    Returns
    -------
    X : PairedTrials
        One row per window. Its metadata repeats the trial's, and adds ``window`` (counted from 0)
        and ``window_start`` (seconds from the trial's onset). Auxiliary signals are not cut: each
        window has those of its whole trial. Where the metadata has ``next_block``, the windows that
        end later are left out, as they hold another class.
    y : ndarray of shape (n_windows,)
        The label of each window's trial.

    Examples
    --------
    >>> import numpy as np
    >>> from skbimod import PairedTrials, sliding_windows
    >>> X = PairedTrials.from_arrays(eeg=np.zeros((2, 4, 300)), eeg_sfreq=100)
    >>> windows, labels = sliding_windows(X, ["left", "right"], length=1)
    >>> windows.metadata["trial"].tolist()
    [0, 0, 0, 1, 1, 1]
    >>> windows.eeg.shape
    (6, 4, 100)
    """
    X = check_trials(X)
    labels = check_labels(y, len(X))
    step = length if step is None else step
    if not (length > 0 and step > 0):
        raise ValueError(f"length and step must be positive seconds; got {length} and {step}.")
    if "window" in X.metadata:
        raise ValueError("X already has a 'window' column. Cut windows from whole trials.")
    delays = {"eeg": 0.0, "fnirs": fnirs_delay}
    if stop is None:
        stop = min(part.tstop - delays[name] for name, part in X.signals.items())
    n_windows = math.floor((stop - start - length) / step + 1e-6) + 1
    if n_windows < 1:
        raise ValueError(
            f"No window of {length:g} s fits between {start:g} and {stop:g} s. Shorten length."
        )
    onsets = start + step * np.arange(n_windows)
    signals = {name: _cut(s, onsets + delays[name], length) for name, s in X.signals.items()}
    rows = np.repeat(np.arange(len(X)), n_windows)
    metadata = (
        with_labels(X.metadata, labels)
        .take(rows)
        .assign(window=np.tile(np.arange(n_windows), len(X)), window_start=np.tile(onsets, len(X)))
    )
    windows = X.replace(signals, metadata)
    too_late = np.asarray(
        metadata["window_start"] + length - 1e-6 > metadata.get("next_block", np.inf)
    )
    if not too_late.any():
        return windows, labels[rows]
    detail = f"left out {too_late.sum()} windows that reach into a block of another class"
    windows._log += (LogEntry("step", X.modalities[0], "windows", detail, reason="next_block"),)
    return windows[~too_late], labels[rows][~too_late]


def window_options(X: PairedTrials) -> dict[str, Any]:
    """Return the spans of the trials behind sliding windows, and the ``windows`` cut from them."""
    starts = X.metadata["window_start"].to_numpy()
    first = next(iter(X.signals.values()))
    length, places = first.tstop - first.tmin, np.unique(starts)
    step = np.diff(places).min() if len(places) > 1 else length
    windows = {"length": length, "step": step, "start": places[0], "stop": places[-1] + length}
    if X.fnirs is not None and X.fnirs._windowed:
        windows["fnirs_delay"] = (
            X.fnirs._buffer_tmin + X.fnirs._starts / X.fnirs.sfreq - starts
        ).min()
    options: dict[str, Any] = {"windows": {name: float(value) for name, value in windows.items()}}
    for name, signals in X.signals.items():
        whole = signals._uncut()
        span = (whole.tmin, whole.tstop) if signals._windowed else (places[0], windows["stop"])
        options[f"{name}_window"] = tuple(map(float, span))
    return options
