"""``Align``."""

import warnings
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from sklearn.utils import gen_batches
from sklearn.utils.validation import check_is_fitted

from .._trials import PairedTrials, Signals, check_signals, iter_chunks, recording_ids, unit_ids
from ._base import TrialTransformer

_UNITS = ("run", "session", "subject")
_FEWEST_TRIALS = 4
_BATCH = 64  # trials at a time, so that the temporary copies stay small
_RANK_TOLERANCE = 1e-10  # of the largest variance; far above the rounding of 32-bit samples


def _whiteners(covariances: np.ndarray) -> np.ndarray:
    """Return inverse square roots. A direction without signal stays at zero."""
    values, vectors = np.linalg.eigh(covariances)
    real = values > _RANK_TOLERANCE * values[..., -1:].clip(0)
    factors = real / np.sqrt(np.where(real, values, 1))
    return (vectors * factors[..., None, :]) @ vectors.swapaxes(-1, -2)


def _moments(data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each trial's channel means, and its covariance around them."""
    means = data.mean(axis=2, keepdims=True, dtype=float)
    centred = data - means
    return means, centred @ centred.swapaxes(1, 2) / data.shape[2]


def _align_to_all(signals: Signals, rows: np.ndarray, out: np.ndarray) -> None:
    mean, covariance = 0.0, 0.0
    for data in iter_chunks(signals[rows]):
        means, covariances = _moments(data)
        mean = mean + means.sum(axis=0) / len(rows)
        covariance = covariance + covariances.sum(axis=0) / len(rows)
    whitener = _whiteners(np.asarray(covariance))
    for batch in gen_batches(len(rows), _BATCH):
        out[rows[batch]] = whitener @ (signals[rows[batch]].data - mean)


def _align_to_earlier(signals: Signals, rows: np.ndarray, out: np.ndarray) -> None:
    means, covariances = np.zeros((2, 1, 1, 1))
    for batch in gen_batches(len(rows), _BATCH):
        data = signals[rows[batch]].data
        own_means, own_covariances = _moments(data)
        means = means[-1] + own_means.cumsum(axis=0)
        covariances = covariances[-1] + own_covariances.cumsum(axis=0)
        counts = np.arange(batch.start + 1, batch.stop + 1)[:, None, None]
        out[rows[batch]] = _whiteners(covariances / counts) @ (data - means / counts)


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
        could. Pass those earlier trials in the same call.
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
        fewest = trials.metadata["trial"].groupby(units).nunique().min()
        if fewest < _FEWEST_TRIALS:
            warnings.warn(
                f"A {self.by} has only {fewest} trial(s) here, so aligning it removes much of what "
                f"tells them apart. Pass the trials of a {self.by} together.",
                stacklevel=2,
            )
        order = _time_order(trials.metadata)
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
            (_align_to_earlier if self.causal else _align_to_all)(signals, rows, out)
        return signals.replace(out)
