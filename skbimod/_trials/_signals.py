"""The trials of one modality: a view of rows and time spans in a shared buffer."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from typing import Any

import mne
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import _moved
from ._channels import NAMES, Channels

__getattr__ = partial(_moved.find, __name__)

Window = tuple[float, float]
CHUNK_SIZE = 2**21


def as_rows(key: Any, n_rows: int) -> np.ndarray:
    """Turn an index, a slice, a mask or scikit-learn's ``rows, ...`` into row numbers."""
    if isinstance(key, tuple) and len(key) == 2 and key[1] is Ellipsis:
        key = key[0]
    if isinstance(key, slice):
        return np.arange(*key.indices(n_rows))
    rows = np.atleast_1d(np.asarray(key if not isinstance(key, tuple) else None))
    if rows.ndim != 1 or (rows.size and rows.dtype.kind not in "biu"):
        raise TypeError(
            f"Trials are indexed by row numbers, a slice or a mask; got {key!r}. "
            "Use X.pick() for a modality or channels, and X.eeg.data for the array."
        )
    if rows.dtype.kind == "b":
        if len(rows) != n_rows:
            raise IndexError(f"The mask has {len(rows)} entries for {n_rows} trials.")
        return np.flatnonzero(rows)
    if rows.size and not -n_rows <= rows.min() <= rows.max() < n_rows:
        raise IndexError(f"Cannot select rows {rows.min()} to {rows.max()} of {n_rows} trials.")
    return rows.astype(np.intp, copy=False)


class Signals:
    """The trials of one modality, as found in ``X.eeg`` and ``X.fnirs``.

    Build them through :class:`PairedTrials`. Indexing selects trials without copying them.
    No method changes the object that it is called on.

    Attributes
    ----------
    sfreq : float
        The sampling rate in hertz.
    tmin : float
        The time of the first sample, in seconds from the trial's onset.

    Examples
    --------
    >>> import numpy as np
    >>> from skbimod import PairedTrials
    >>> X = PairedTrials.from_arrays(
    ...     eeg=np.zeros((5, 2, 4)), eeg_sfreq=2, eeg_tmin=-1, eeg_channels=["C3", "C4"]
    ... )
    >>> X.eeg.times
    array([-1. , -0.5,  0. ,  0.5])
    >>> X.eeg[:3].data.shape
    (3, 2, 4)
    """

    def __init__(self, data: np.ndarray, sfreq: float, tmin: float, channels: Channels) -> None:
        self.sfreq = float(sfreq)
        self.tmin = float(tmin)
        self._channels = channels
        self._buffer = data
        self._buffer_tmin = self.tmin
        # Row i is _buffer[_rows[i], :, _starts[i] : _starts[i] + _n_times].
        self._rows = np.arange(len(data))
        self._starts = np.zeros(len(data), dtype=np.intp)
        self._n_times: int = data.shape[2]
        self._windowed = False
        self._memo: Any = None  # the cache of ``_memo.py``, if ``memoized`` has started one
        self._memo_rows = self._rows

    @property
    def data(self) -> np.ndarray:
        """The read-only samples in SI units, shape (n_trials, n_channels, n_times).

        Scattered trials are gathered at each access, so keep the result if you need it twice.
        """
        rows, starts = self._rows, self._starts
        if len(rows) and (starts != starts[0]).any():
            spans = np.lib.stride_tricks.sliding_window_view(self._buffer, self._n_times, axis=2)
            data = spans[rows, :, starts]
        else:
            first = starts[0] if len(rows) else 0
            data = self._buffer[:, :, first : first + self._n_times]
            in_order = len(rows) and (np.diff(rows) == 1).all()
            data = data[rows[0] : rows[-1] + 1] if in_order else data[rows]
        data = np.asarray(data)
        data.flags.writeable = False
        return data

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of ``data``, without gathering it."""
        return len(self._rows), self._buffer.shape[1], self._n_times

    @property
    def times(self) -> np.ndarray:
        """Seconds from the onset of the trial, or of the sliding window, shape (n_times,)."""
        return self.tmin + np.arange(self._n_times) / self.sfreq

    @property
    def ch_names(self) -> list[str]:
        """The channel names."""
        return list(self._channels.names)

    @property
    def ch_types(self) -> list[str]:
        """MNE's type of each channel, such as ``"eeg"``, ``"hbo"`` or ``"hbr"``."""
        return list(self._channels.types)

    @property
    def positions(self) -> np.ndarray:
        """Head coordinates in metres (right, front, up), shape (n_channels, 3); NaN if unknown."""
        return self._channels.locs[:, :3].copy()

    @property
    def modality(self) -> str:
        """``"eeg"`` or ``"fnirs"``."""
        return self._channels.modality

    @property
    def tstop(self) -> float:
        """The time at which the trials end, one sample after their last, in seconds."""
        return self.tmin + self._n_times / self.sfreq

    def crop(self, window: Window) -> "Signals":
        """Keep a time span of every trial, without copying it.

        Parameters
        ----------
        window : (float, float)
            Seconds on the axis of :attr:`times`. The start is included and the stop is not.

        Returns
        -------
        Signals
            The shorter trials.

        Examples
        --------
        >>> from skbimod.datasets import simulate_trials
        >>> X, y = simulate_trials(n_trials=4, n_eeg_channels=4, random_state=0)
        >>> first_second = X.eeg.crop((0, 1))
        >>> first_second.tmin, first_second.tstop
        (0.0, 1.0)
        """
        return self._span(samples_in(self, window))

    def baseline(self, window: Window) -> "Signals":
        """Return the span that serves as each row's baseline. Nothing is subtracted.

        For whole trials this equals :meth:`crop`. For the rows of :func:`sliding_windows` the
        span is read from the trial that each window was cut from, so it may lie outside the window.

        Parameters
        ----------
        window : (float, float)
            Seconds from the trial's onset. The start is included and the stop is not.

        Returns
        -------
        Signals
            The baseline of each row.

        Examples
        --------
        >>> from skbimod import sliding_windows
        >>> from skbimod.datasets import simulate_trials
        >>> X, y = simulate_trials(n_trials=4, n_eeg_channels=4, random_state=0)
        >>> windows, _ = sliding_windows(X, y, length=2)
        >>> windows.eeg.tmin, windows.eeg.baseline((-1, 0)).tmin
        (0.0, -1.0)
        """
        trials = self._uncut()
        return trials._span(samples_in(trials, window, "baseline"))

    def pick(self, names: Sequence[str]) -> "Signals":
        """Keep some channels.

        Parameters
        ----------
        names : list of str
            The channel names, in the order wanted.

        Returns
        -------
        Signals
            The same trials with these channels.

        Examples
        --------
        >>> from skbimod.datasets import simulate_trials
        >>> X, y = simulate_trials(n_trials=4, random_state=0)
        >>> X.eeg.pick(["C4", "C3"]).ch_names
        ['C4', 'C3']
        """
        names = [names] if isinstance(names, str) else names
        if not len(names):
            raise ValueError("names is empty. Pass at least one channel name.")
        if tuple(names) == self._channels.names:
            return self
        picks = self._channels.find(names)
        channels, steps = self._channels.take(picks), set(np.diff(picks).tolist()) or {1}

        def pick(signals: Signals) -> Signals:
            if len(steps) == 1:  # evenly spaced, as a chromophore's are: no copy is needed
                buffer = signals._buffer[:, picks[0] :: min(steps)][:, : len(picks)]
                return signals._view(_buffer=buffer, _channels=channels)
            used, rows = np.unique(signals._rows, return_inverse=True)
            buffer = signals._buffer[used[:, None], picks]
            return signals._view(_buffer=buffer, _rows=rows, _channels=channels)

        return self._once(("pick", *picks), pick)

    def map(
        self, function: Callable[[np.ndarray], np.ndarray], *, chunk_size: int = CHUNK_SIZE
    ) -> np.ndarray:
        """Apply a function to a few trials at a time, so that memory stays bounded.

        Parameters
        ----------
        function : callable
            Takes a read-only array of shape (n_trials, n_channels, n_times) and returns an array
            with one row per trial. A row must not depend on the other trials.
        chunk_size : int, default=2**21
            About how many values the function receives in one call.

        Returns
        -------
        ndarray of shape (n_trials, ...)
            The stacked results, in a new array.

        Examples
        --------
        >>> from skbimod.datasets import simulate_trials
        >>> X, y = simulate_trials(n_trials=4, n_eeg_channels=8, random_state=0)
        >>> X.eeg.map(lambda data: data.std(axis=2)).shape
        (4, 8)
        """
        out, done = None, 0
        for chunk in iter_chunks(self, chunk_size):
            result = np.asarray(function(chunk))
            if result.shape[:1] != chunk.shape[:1]:
                raise ValueError(
                    f"The function must return one row per trial; for an array of shape "
                    f"{chunk.shape} it returned shape {result.shape}. Do not reduce over axis 0."
                )
            if out is None:
                out = np.empty((len(self), *result.shape[1:]), dtype=result.dtype)
            out[done : done + len(chunk)] = result
            done += len(chunk)
        assert out is not None
        return out

    def replace(
        self,
        data: ArrayLike,
        *,
        sfreq: float | None = None,
        tmin: float | None = None,
        ch_names: Sequence[str] | None = None,
    ) -> "Signals":
        """Return other samples with the same channels, rate and start time.

        Parameters
        ----------
        data : array-like of shape (n_trials, n_channels, n_times)
            The new samples. Float arrays are not copied.
        sfreq : float, optional
            The new sampling rate in hertz, if it changed.
        tmin : float, optional
            The new time of the first sample in seconds, if it changed.
        ch_names : list of str, optional
            The new channel names, if they changed. A name that was there before keeps its type
            and position.

        Returns
        -------
        Signals
            The new trials.

        Examples
        --------
        >>> from skbimod.datasets import simulate_trials
        >>> X, y = simulate_trials(n_trials=4, random_state=0)
        >>> pair = X.eeg.pick(["C3", "C4"])
        >>> bipolar = pair.replace(pair.data[:, :1] - pair.data[:, 1:], ch_names=["C3-C4"])
        >>> bipolar.shape[:2]
        (4, 1)
        """
        array = np.asarray(data)
        channels = self._channels if ch_names is None else self._channels.renamed(ch_names)
        if (
            array.ndim != 3
            or array.shape[1] != len(channels.names)
            or array.dtype.kind not in "fiub"
        ):
            raise ValueError(
                f"data must be real numbers of shape (n_trials, {len(channels.names)}, n_times); "
                f"got {array.dtype} of shape {array.shape}. Pass ch_names if the channels changed."
            )
        return Signals(
            array if array.dtype.kind == "f" else array.astype(float),
            self.sfreq if sfreq is None else sfreq,
            self.tmin if tmin is None else tmin,
            channels,
        )

    def to_epochs(self, y: ArrayLike | None = None, metadata: pd.DataFrame | None = None) -> Any:
        """Copy the trials into MNE.

        Parameters
        ----------
        y : array-like of shape (n_trials,), optional
            Labels, which become the event names and the column ``label`` of the metadata.
        metadata : pandas.DataFrame, optional
            One row per trial.

        Returns
        -------
        mne.Epochs
            The trials. MNE rounds ``tmin`` to a whole sample.
        """
        if y is not None and np.shape(y) != (len(self),):
            raise ValueError(f"y must hold {len(self)} labels, one per trial; got {np.shape(y)}.")
        if y is not None and metadata is not None:
            metadata = metadata.assign(label=np.asarray(y))
        labels = np.full(len(self), "trial") if y is None else np.asarray(y).astype(str)
        names, codes = np.unique(labels, return_inverse=True)
        return mne.EpochsArray(
            np.array(self.data, dtype=float),
            self._channels.to_info(self.sfreq),
            events=np.column_stack([np.arange(len(self)), np.zeros_like(codes), codes + 1]),
            tmin=self.tmin,
            event_id={str(name): code + 1 for code, name in enumerate(names)},
            metadata=metadata,
            verbose="error",
        )

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, key: Any) -> "Signals":
        rows = as_rows(key, len(self))
        return self._view(
            _rows=self._rows[rows],
            _starts=self._starts[rows],
            _memo=self._memo,
            _memo_rows=self._memo_rows[rows] if self._memo else rows,
        )

    def __repr__(self) -> str:
        return f"<Signals | {len(self)} trials, {self._summary()}>"

    def __getstate__(self) -> dict[str, Any]:
        # Large subsets keep the whole buffer, which joblib then shares among its workers.
        small = self._memo is None and len(np.unique(self._rows)) < len(self._buffer) / 2
        return vars(self._compact() if small else self)

    def _summary(self) -> str:
        return (
            f"{NAMES[self.modality]} {self.shape[1]} channels, {self.sfreq:.5g} Hz, "
            f"{self.tmin:.3g} to {self.tstop:.3g} s"
        )

    def _once(self, key: Hashable, compute: Callable[["Signals"], Any]) -> Any:
        """Take these rows of a result from the cache, or compute them if there is none."""
        result = None if self._memo is None else self._memo.get(key, compute)
        return compute(self) if result is None else result[self._memo_rows]

    def _view(self, **changes: Any) -> "Signals":
        view = object.__new__(Signals)
        vars(view).update(vars(self), _memo=None)
        vars(view).update(changes)
        return view

    def _compact(self) -> "Signals":
        """Return the same rows, without the unused trials of the buffer."""
        used, rows = np.unique(self._rows, return_inverse=True)
        if len(used) == len(self._buffer):
            return self._view()
        in_order = len(used) and used[-1] - used[0] + 1 == len(used)
        buffer = self._buffer[used[0] : used[-1] + 1] if in_order else self._buffer[used]
        return self._view(_buffer=buffer, _rows=rows)

    def _span(self, samples: slice) -> "Signals":
        return self._view(
            _starts=self._starts + samples.start,
            _n_times=samples.stop - samples.start,
            tmin=self.tmin + samples.start / self.sfreq,
        )

    def _uncut(self) -> "Signals":
        """View the whole trial behind each sliding window."""
        if not self._windowed:
            return self
        return self._view(
            _starts=np.zeros_like(self._starts),
            _n_times=self._buffer.shape[2],
            tmin=self._buffer_tmin,
        )


def samples_in(signals: Signals, window: Window, parameter: str = "window") -> slice:
    """Find the samples with ``start <= time < stop``."""
    try:
        start, stop = (float(edge) for edge in window)
    except (TypeError, ValueError):
        raise ValueError(f"{parameter} must be (start, stop) in seconds; got {window!r}.") from None
    name, sfreq, tmin = NAMES[signals.modality], signals.sfreq, signals.tmin
    # Devices round a trial's edges to their own samples, so allow anything under one.
    slack = (1 - 1e-6) / sfreq
    if not (tmin - slack < start and stop < signals.tstop + slack):
        raise ValueError(
            f"{parameter} ({start:g}, {stop:g}) s is outside the {name} trial, which spans "
            f"{tmin:.4g} to {signals.tstop:.4g} s. Choose times within it, or cut longer trials."
        )
    first, last = (math.ceil((edge - tmin) * sfreq - 1e-6) for edge in (start, stop))
    first, last = max(first, 0), min(last, signals.shape[2])
    if last <= first:
        raise ValueError(
            f"{parameter} ({start:g}, {stop:g}) s holds no {name} sample at {sfreq:g} Hz. "
            "Its stop must be at least one sample after its start."
        )
    return slice(first, last)


def iter_chunks(signals: Signals, chunk_size: int = CHUNK_SIZE) -> Iterator[np.ndarray]:
    """Yield the samples a few rows at a time, so that memory stays bounded."""
    step = max(1, chunk_size // max(1, math.prod(signals.shape[1:])))
    for first in range(0, max(len(signals), 1), step):
        rows = slice(first, first + step)
        yield signals._view(_rows=signals._rows[rows], _starts=signals._starts[rows]).data
