"""The trials of one modality: a view of rows and time spans in a shared buffer."""

import math
import warnings
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, TypeVar

import mne
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ._channels import NAMES, Channels
from ._log import listing

Window = tuple[float, float]
_Result = TypeVar("_Result", np.ndarray, "Signals")

_CHUNK_VALUES = 2**21
_MEMO_BYTES = 2**30
# A typical channel's SD: scalp EEG is near 1e-5 V and haemoglobin near 1e-6 mol/L.
_PLAUSIBLE_SD = {"eeg": (1e-9, 1e-2), "fnirs": (1e-11, 1e-3)}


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
        raise IndexError(f"Rows {rows.min()} to {rows.max()} asked for, of {n_rows} trials.")
    return rows.astype(np.intp, copy=False)


class _Memo:
    """Results of row-by-row work on one set of trials, shared by all its subsets."""

    def __init__(self, root: "Signals", budget: list[int] | None = None) -> None:
        self.root = root
        self.results: dict[Hashable, Any] = {}
        self.budget = budget or [_MEMO_BYTES]  # one cell, shared with derived memos

    def get(self, key: Hashable, compute: Callable[["Signals"], Any]) -> Any:
        """Give the result for all trials, or None if there is no room to keep it."""
        if key not in self.results and self.budget[0] > 0:
            result = compute(self.root)
            if isinstance(result, Signals):
                if not np.may_share_memory(result._buffer, self.root._buffer):
                    self.budget[0] -= result._buffer.nbytes
                result = result._memoized(self.budget)
            else:
                self.budget[0] -= result.nbytes
            self.results[key] = result
        return self.results.get(key)


class Signals:
    """The trials of one modality, as found in ``X.eeg`` and ``X.fnirs``.

    Build them through :class:`PairedTrials`. Indexing selects trials without copying them.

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
        self._memo: _Memo | None = None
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

    def to_epochs(self, y: ArrayLike | None = None, metadata: pd.DataFrame | None = None) -> Any:
        """Copy the trials into MNE.

        Parameters
        ----------
        y : array-like of shape (n_trials,), optional
            Labels, which become the event names.
        metadata : pandas.DataFrame, optional
            A row a trial.

        Returns
        -------
        mne.Epochs
            The trials. MNE rounds ``tmin`` to a whole sample.
        """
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

    @property
    def _modality(self) -> str:
        return self._channels.modality

    @property
    def _stop(self) -> float:
        return self.tmin + self._n_times / self.sfreq

    @property
    def _onset(self) -> float:
        """Where the time after the onset starts; ``tmin`` if the trials end before it."""
        return max(self.tmin, 0) if self._stop > 0 else self.tmin

    def _summary(self) -> str:
        return (
            f"{NAMES[self._modality]} {self.shape[1]} channels, {self.sfreq:.5g} Hz, "
            f"{self.tmin:.3g} to {self._stop:.3g} s"
        )

    def _view(self, **changes: Any) -> "Signals":
        view = object.__new__(Signals)
        vars(view).update(vars(self), _memo=None)
        vars(view).update(changes)
        return view

    def _compact(self) -> "Signals":
        """Let go of the buffer's unused trials."""
        used, rows = np.unique(self._rows, return_inverse=True)
        if len(used) == len(self._buffer):
            return self._view()
        in_order = len(used) and used[-1] - used[0] + 1 == len(used)
        buffer = self._buffer[used[0] : used[-1] + 1] if in_order else self._buffer[used]
        return self._view(_buffer=buffer, _rows=rows)

    def _replace(self, data: np.ndarray, sfreq: float | None = None) -> "Signals":
        """Hold other samples under the same channels and start time."""
        return Signals(data, sfreq or self.sfreq, self.tmin, self._channels)

    def _pick(self, names: Sequence[str]) -> "Signals":
        """Keep these channels, in this order."""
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

    def _samples(self, window: Window, parameter: str = "window") -> slice:
        """Find the samples with ``start <= time < stop``."""
        try:
            start, stop = (float(edge) for edge in window)
        except (TypeError, ValueError):
            raise ValueError(
                f"{parameter} must be (start, stop) in seconds; got {window!r}."
            ) from None
        # Devices round a trial's edges to their own samples, so allow anything under one.
        slack = (1 - 1e-6) / self.sfreq
        if not (self.tmin - slack < start and stop < self._stop + slack):
            raise ValueError(
                f"{parameter} ({start:g}, {stop:g}) s is outside the {NAMES[self._modality]} "
                f"trial, which spans {self.tmin:.4g} to {self._stop:.4g} s. Choose times within "
                "it, or cut longer trials."
            )
        first, last = (math.ceil((edge - self.tmin) * self.sfreq - 1e-6) for edge in (start, stop))
        first, last = max(first, 0), min(last, self._n_times)
        if last <= first:
            raise ValueError(
                f"{parameter} ({start:g}, {stop:g}) s holds no {NAMES[self._modality]} sample at "
                f"{self.sfreq:g} Hz. Its start must be before its stop, by a sample or more."
            )
        return slice(first, last)

    def _crop(self, window: Window, parameter: str = "window") -> "Signals":
        """View a time span of every row."""
        samples = self._samples(window, parameter)
        return self._view(
            _starts=self._starts + samples.start,
            _n_times=samples.stop - samples.start,
            tmin=self.tmin + samples.start / self.sfreq,
        )

    def _baseline(self, window: Window) -> "Signals":
        """View a span in the time of the trial, also from a sliding window cut out of it."""
        trials = self
        if self._windowed:
            trials = self._view(
                _starts=np.zeros_like(self._starts),
                _n_times=self._buffer.shape[2],
                tmin=self._buffer_tmin,
            )
        return trials._crop(window, "baseline")

    def _chunks(self, n_values: int = _CHUNK_VALUES) -> Iterator[np.ndarray]:
        """Yield the samples a few rows at a time, so that memory stays bounded."""
        step = max(1, n_values // max(1, self.shape[1] * self._n_times))
        for first in range(0, max(len(self), 1), step):
            rows = slice(first, first + step)
            yield self._view(_rows=self._rows[rows], _starts=self._starts[rows]).data

    def _map(
        self, function: Callable[[np.ndarray], np.ndarray], n_values: int = _CHUNK_VALUES
    ) -> np.ndarray:
        """Apply a row-by-row function in chunks and stack its results."""
        out, done = None, 0
        for chunk in self._chunks(n_values):
            result = function(chunk)
            if out is None:
                out = np.empty((len(self), *result.shape[1:]), dtype=result.dtype)
            out[done : done + len(chunk)] = result
            done += len(chunk)
        assert out is not None
        return out

    def _moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Give each channel's mean and SD over trials and time, shape (n_channels,)."""
        means = self._map(lambda data: data.mean(axis=2, dtype=float))
        variances = self._map(lambda data: data.var(axis=2, dtype=float))
        total = np.nanmean(variances, axis=0) + np.nanvar(means, axis=0)
        return np.nanmean(means, axis=0), np.sqrt(total)

    def _missing(self) -> np.ndarray:
        """Mark the channels that an outer join left empty, shape (n_trials, n_channels)."""
        used, rows = np.unique(self._rows, return_inverse=True)
        return np.isnan(self._buffer[used, :, 0])[rows]

    def _memoized(self, budget: list[int] | None = None) -> "Signals":
        """Start remembering what ``_once`` computes, for these trials and all their subsets."""
        return self._view(_memo=_Memo(self._view(), budget), _memo_rows=np.arange(len(self)))

    def _once(self, key: tuple, compute: Callable[["Signals"], _Result]) -> _Result:
        """Run work in which no row depends on another; ``key`` must identify it fully."""
        result = self._memo.get(key, compute) if self._memo else None
        return compute(self) if result is None else result[self._memo_rows]

    def _check_values(self) -> None:
        """Refuse non-finite samples, and warn of amplitudes that suggest a wrong unit."""
        name = NAMES[self._modality]
        finite = self._map(lambda data: np.isfinite(data).all(axis=2))
        if not finite.all():
            channels = np.array(self.ch_names)[~finite.all(axis=0)]
            raise ValueError(
                f"The {name} holds NaN or infinite values in trial "
                f"{listing(np.flatnonzero(~finite.all(axis=1)))} (channel {listing(channels)}). "
                "Leave out those trials or channels, or repair them first."
            )
        if not len(self) or not set(self.ch_types) <= {"eeg", "hbo", "hbr"}:
            return
        spread = np.median(self[:: max(1, len(self) // 8)].data.std(axis=2))
        low, high = _PLAUSIBLE_SD[self._modality]
        if spread and not low < spread < high:
            unit, micro = ("volts", "µV") if self._modality == "eeg" else ("mol/L", "µM")
            warnings.warn(
                f"The {name} amplitude is implausible: a typical channel's SD is {spread:.2g}, "
                f"and the unit is taken to be {unit}. If the values are in {micro}, multiply "
                "them by 1e-6.",
                stacklevel=4,
            )
