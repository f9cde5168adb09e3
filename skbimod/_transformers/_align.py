"""``Align``."""

import warnings
from collections import deque
from copy import deepcopy
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from sklearn.utils import gen_batches
from sklearn.utils.validation import check_is_fitted

from .._trials import PairedTrials, Signals, check_signals, recording_ids, unit_ids
from ._base import TrialTransformer

_UNITS = ("subject", "session", "run")  # each lies within the one before
_FEWEST_TRIALS = 4
_BATCH = 64  # trials at a time, so that the temporary copies stay small
_RANK_TOLERANCE = 1e-10  # of the largest variance; far above the rounding of 32-bit samples
_BURST = 3.0  # times a channel's usual amplitude; a task seldom changes a rhythm by this much
_RECENT = 16  # trials that show the usual amplitude to causal alignment: enough for a median


def _whiteners(covariances: np.ndarray) -> np.ndarray:
    """Return inverse square roots. A direction without signal stays at zero."""
    values, vectors = np.linalg.eigh(covariances)
    real = values > _RANK_TOLERANCE * values[..., -1:].clip(0)
    factors = real / np.sqrt(np.where(real, values, 1))
    return (vectors * factors[..., None, :]) @ vectors.swapaxes(-1, -2)


def _channel_moments(data: np.ndarray) -> np.ndarray:
    """Return each channel's mean and variance, shape (n_trials, n_channels, 2)."""
    return np.stack([data.mean(axis=2, dtype=float), data.var(axis=2, dtype=float)], axis=2)


def _lower_median(values: np.ndarray) -> np.ndarray:
    """Return a median over trials that, of two trials, is not moved by the larger one."""
    return np.sort(values, axis=0)[(len(values) - 1) // 2]


def _trial_weights(moments: np.ndarray, robust: bool) -> np.ndarray:
    """Return 1 for an ordinary trial, and less for one in which a channel bursts or jumps."""
    if not robust:
        return np.ones(len(moments))
    means, variances = moments[..., 0], moments[..., 1]
    powers = variances + (means - np.median(means, axis=0)) ** 2
    limits = _BURST**2 * _lower_median(powers)
    excess = (powers / np.where(limits > 0, limits, np.inf)).max(axis=1)
    # With the square, a larger burst adds less to the mean covariance, and not just as much.
    return excess.clip(1) ** -2


def _align_to_all(signals: Signals, rows: np.ndarray, out: np.ndarray, robust: bool) -> None:
    moments = signals[rows].map(_channel_moments)
    shares = _trial_weights(moments, robust)
    shares /= shares.sum()
    means, covariance = moments[..., :1], np.zeros((signals.shape[1],) * 2)
    for batch in gen_batches(len(rows), _BATCH):
        centred = signals[rows[batch]].data - means[batch]
        covariance += np.tensordot(shares[batch], centred @ centred.swapaxes(1, 2), 1)
    whitener, mean = _whiteners(covariance / signals.shape[2]), np.tensordot(shares, means, 1)
    for batch in gen_batches(len(rows), _BATCH):
        out[rows[batch]] = whitener @ (signals[rows[batch]].data - mean)


class _Past:
    """The trials of one unit so far, in a memory that does not grow.

    A burst is only known by the trials around it. The latest trials are therefore weighed anew each
    time, and the older ones are added up with their last weight.
    """

    def __init__(self, unit: tuple, robust: bool) -> None:
        self.unit, self.robust = unit, robust
        self.latest: np.ndarray | None = None
        self.moments: deque[np.ndarray] = deque()
        self.products: deque[np.ndarray] = deque()  # a covariance, with the means as last column
        self.older: Any = 0.0
        self.older_weight = 0.0

    def add(self, trial: np.ndarray) -> None:
        """Take in the next trial."""
        self.latest = trial.copy()
        if len(self.moments) == _RECENT:
            self.moments.popleft()
            self.older = self.older + self.weights[0] * self.products.popleft()
            self.older_weight += self.weights[0]
        self.moments.append(_channel_moments(trial[None])[0])
        centred = trial - (means := self.moments[-1][:, :1])
        self.products.append(np.hstack([centred @ centred.T / trial.shape[1], means]))
        self.weights: np.ndarray = _trial_weights(np.array(self.moments), self.robust)

    def align(self, trial: np.ndarray) -> np.ndarray:
        """Align a trial by all that were added."""
        total = self.older + np.tensordot(self.weights, np.array(self.products), 1)
        average = total / (self.older_weight + self.weights.sum())
        return _whiteners(average[:, :-1]) @ (trial - average[:, -1:])


def _time_order(metadata: pd.DataFrame) -> np.ndarray:
    """Sort the rows by session, run and onset. What is not known follows the order of the rows."""
    keys = {}
    for column in ("session", "run"):
        if column in metadata:
            numeric = pd.api.types.is_numeric_dtype(metadata[column])
            keys[column] = metadata[column] if numeric else unit_ids(metadata, column)
    keys |= {"recording": recording_ids(metadata)}
    keys["onset"] = metadata["onset"] if "onset" in metadata else unit_ids(metadata, "trial")
    keys["window"] = metadata.get("window_start", 0)
    return pd.DataFrame(keys, index=metadata.index).sort_values(list(keys)).index.to_numpy()


class Align(TrialTransformer):
    r"""Remove each run's, session's or subject's own offset, scale and covariance.

    This is Euclidean alignment (He and Wu 2020, doi:10.1109/TBME.2019.2913914). A trial
    :math:`X` becomes :math:`R^{-1/2} (X - m)`, where :math:`m` is the mean of each channel in the
    trial's unit and :math:`R` is the mean covariance of the unit's trials. The result has no
    physical unit. Put :class:`BandPass` first to align one frequency band.

    A burst or an electrode pop would dominate these means. A trial therefore counts less if one of
    its channels has more than three times its median amplitude.

    No labels are used, but **the test trials are**: :math:`m` and :math:`R` come from the trials
    that are passed to ``transform`` together. A score then describes the offline decoding of a
    whole recording, and should be reported as such. Nothing is carried over from ``fit``, so
    test trials never affect the training trials.

    Parameters
    ----------
    by : {"run", "session", "subject"}, default="run"
        The unit, read from ``X.metadata``. Without that column, the next larger unit counts, and
        in the end all trials form one unit.
    causal : bool, default=False
        Align each trial by itself and the earlier trials of its unit only, as an online system
        could. Pass those earlier trials in the same call, or use :class:`LiveDecoder`.
    eeg, fnirs : bool, default=True
        Whether to align that modality.

    Warns
    -----
    UserWarning
        If a unit holds one class only, since alignment then removes the effect of the class.
        Also if a unit has fewer than four trials.

    Examples
    --------
    >>> import numpy as np
    >>> from skbimod import Align, PairedTrials
    >>> data = 1e-5 * np.random.default_rng(0).normal(size=(8, 2, 500))
    >>> data[4:] *= 10  # the second run has ten times the gain
    >>> X = PairedTrials.from_arrays(data, eeg_sfreq=100, metadata={"run": [1] * 4 + [2] * 4})
    >>> Align(by="run").fit_transform(X).eeg.data.std(axis=(1, 2)).round(1)
    array([1., 1., 1., 1., 1., 1., 1., 1.])
    """

    uses_other_trials = True
    ignores_labels = True
    robust_ = False  # a step that an earlier release fitted counts all trials equally
    _pasts: dict[str, _Past] | None = None  # by modality, in a copy made by `remembering`

    def __init__(
        self,
        by: Literal["run", "session", "subject"] = "run",
        causal: bool = False,
        *,
        eeg: bool = True,
        fnirs: bool = True,
    ) -> None:
        self.by = by
        self.causal = causal
        self.eeg = eeg
        self.fnirs = fnirs

    def setting(self, modality: str) -> bool | None:
        return getattr(self, modality) or None

    def _units(self, trials: PairedTrials) -> np.ndarray:
        if self.by not in _UNITS:
            raise ValueError(f"by must be 'run', 'session' or 'subject'; got {self.by!r}.")
        return unit_ids(trials.metadata, self.by)

    def _warn_of_single_classes(self, units: np.ndarray, labels: Any) -> None:
        n_classes = pd.Series(np.asarray(labels).ravel()).groupby(units).nunique()
        if n_single := int((n_classes == 1).sum()):
            warnings.warn(
                f"{n_single} of {len(n_classes)} {self.by}s hold one class only, so aligning them "
                "removes the effect of that class. Align by a unit that holds every class.",
                stacklevel=3,
            )

    def _warn_of_few_trials(self, units: np.ndarray, trials: PairedTrials) -> None:
        if (fewest := trials.metadata["trial"].groupby(units).nunique().min()) < _FEWEST_TRIALS:
            warnings.warn(
                f"A {self.by} has only {fewest} trial(s) here, so aligning it removes much of what "
                f"tells them apart. Pass the trials of a {self.by} together.",
                stacklevel=3,
            )

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the parameters, and note the channels and the rates.

        Parameters
        ----------
        X : PairedTrials or mne.Epochs
            The training trials.
        y : array-like of shape (n_trials,), optional
            Their labels, which only serve to warn of units with one class. By default the
            metadata column ``label`` does, if it holds several classes.

        Returns
        -------
        self
            The fitted transformer.
        """
        trials = self._read(X)
        units, labels = self._units(trials), y
        # A single label is only the name of a marker, and the classes are then kept elsewhere.
        if y is None and "label" in trials.metadata and trials.metadata["label"].nunique() > 1:
            labels = trials.metadata["label"]
        if labels is not None and np.size(labels) == len(trials):
            self._warn_of_single_classes(units, labels)
        self.robust_ = True
        return super().fit(trials)

    def transform(self, X: Any) -> PairedTrials:
        """Align the trials of each unit to each other.

        Parameters
        ----------
        X : PairedTrials or mne.Epochs
            Trials at the rates of ``fit``, with its channels in any order.

        Returns
        -------
        PairedTrials
            The aligned trials.
        """
        check_is_fitted(self)
        trials = self._read(X)
        units = self._units(trials)
        if self._pasts is None:
            self._warn_of_few_trials(units, trials)
        order = _time_order(trials.metadata) if len(trials) > 1 else np.arange(1)
        members = [order[units[order] == unit] for unit in range(units.max() + 1)]
        changed = [name for name in trials.modalities if name in self.ch_names_]
        aligned = {name: self._align(trials, name, members) for name in changed}
        return trials.replace(trials.signals | aligned)

    def _align(self, trials: PairedTrials, modality: str, units: list[np.ndarray]) -> Signals:
        signals = check_signals(
            trials, modality, ch_names=self.ch_names_[modality], sfreq=self.sfreq_[modality]
        )
        out = np.empty(signals.shape, dtype=signals[:1].data.dtype)
        for rows in units:
            if self.causal:
                self._align_to_earlier(signals, trials.metadata, rows, out)
            else:
                _align_to_all(signals, rows, out, self.robust_)
        return signals.replace(out)

    def _align_to_earlier(
        self, signals: Signals, metadata: pd.DataFrame, rows: np.ndarray, out: np.ndarray
    ) -> None:
        nesting = _UNITS[: _UNITS.index(self.by) + 1]
        unit = tuple(str(metadata[name].iloc[rows[0]]) for name in nesting if name in metadata)
        pasts = {} if self._pasts is None else self._pasts
        if (past := pasts.get(signals.modality)) is None or past.unit != unit:
            past = pasts[signals.modality] = _Past(unit, self.robust_)
        for row in rows:
            trial = signals[row].data[0]
            # A call may ask again about the trial with which the last call ended.
            if row != rows[0] or past.latest is None or not np.array_equal(trial, past.latest):
                past.add(trial)
            out[row] = past.align(trial)


def remembering(estimator: Any) -> Any:
    """Copy a fitted estimator, so that every ``Align`` in it continues from one call to the next.

    Trials that are passed in order of time then get the result of one call with all of them.
    """
    copies: dict[int, Any] = {}
    estimator = deepcopy(estimator, copies)  # this lists every part, however deeply it is nested
    for step in copies.values():
        if isinstance(step, Align) and hasattr(step, "ch_names_"):
            if not step.causal:
                raise ValueError(
                    "This decoder aligns each trial with later ones, so it cannot decide one trial "
                    "at a time. Train it again with Align(causal=True)."
                )
            step._pasts = {}
        elif not isinstance(step, Align) and getattr(type(step), "uses_other_trials", 0) is True:
            raise ValueError(
                f"{type(step).__name__} uses the other trials of a call, so this decoder cannot "
                "decide one trial at a time. Train it again without that step."
            )
    return estimator
