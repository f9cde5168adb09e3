"""What the feature transformers share."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._trials import Signals, Window, check_signals, check_trials, listing
from ._names import feature_name

MICRO = 1e6


class ChannelFeatures(TransformerMixin, BaseEstimator):
    """A few measures of every channel of one modality, each trial on its own.

    A subclass resolves its parameters in ``_prepare`` and computes in ``_measure``.
    """

    _modality: ClassVar[str]
    _learns_nothing = True  # evaluate may transform all trials once, ahead of the folds
    sfreq: float | None
    tmin: float

    def _prepare(self, signals: Signals) -> list[str]:
        """Check the parameters against the trials, and name the measures."""
        raise NotImplementedError

    def _measure(self, signals: Signals) -> np.ndarray:
        """Give the measures, shape (n_trials, n_channels, n_measures)."""
        raise NotImplementedError

    def _read(self, X: Any, **seen: Any) -> Signals:
        trials = check_trials(X, modality=self._modality, sfreq=self.sfreq, tmin=self.tmin)
        signals = check_signals(trials, self._modality, allow_missing=True, **seen)
        if light := {"fnirs_od", "fnirs_cw_amplitude"} & set(signals.ch_types):
            raise ValueError(
                f"{type(self).__name__} needs haemoglobin; got channels of type {listing(light)}. "
                "pair_recordings converts them, as does mne.preprocessing.nirs.beer_lambert_law."
            )
        return signals

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the parameters, and note the channels and the rate.

        Parameters
        ----------
        X : PairedTrials, mne.Epochs or ndarray of shape (n_trials, n_channels, n_times)
            The trials.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted transformer.
        """
        signals = self._read(X)
        self.measures_ = self._prepare(signals)
        self.ch_names_ = signals.ch_names
        self.sfreq_ = signals.sfreq
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Compute the features.

        Parameters
        ----------
        X : PairedTrials, mne.Epochs or ndarray of shape (n_trials, n_channels, n_times)
            Trials at the rate of ``fit``, with its channels in any order.

        Returns
        -------
        ndarray of shape (n_trials, n_channels * n_measures)
            The first channel's measures, then the second's, and so on.
        """
        check_is_fitted(self)
        signals = self._read(X, ch_names=self.ch_names_, sfreq=self.sfreq_)
        state = sorted((name, value) for name, value in vars(self).items() if name[0] != "_")
        measures = signals._once((type(self), repr(state)), self._measure)
        return measures.reshape(len(signals), -1)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the features ``modality:channel:measure``.

        Parameters
        ----------
        input_features : None
            Ignored.

        Returns
        -------
        ndarray of shape (n_features,)
            The names.
        """
        check_is_fitted(self)
        names = [
            feature_name(self._modality, channel, measure)
            for channel in self.ch_names_
            for measure in self.measures_
        ]
        return np.array(names, dtype=object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        return tags


def check_windows(
    windows: Sequence[Window] | None, signals: Signals, n_default: int = 1
) -> list[Window]:
    """Check time windows; by default cut the time after the onset into equal parts."""
    if windows is None:
        edges = np.linspace(signals._onset, signals._stop, n_default + 1).tolist()
        windows = list(pairwise(edges))
    if not len(windows) or not all(np.shape(window) == (2,) for window in windows):
        raise ValueError(
            f"windows must be a list of (start, stop) in seconds, like [(0, 1)]; got {windows!r}."
        )
    for window in windows:
        signals._samples(window)
    checked = [(float(start), float(stop)) for start, stop in windows]
    if len(set(checked)) < len(checked):
        raise ValueError(f"windows must differ from each other; got {windows!r}.")
    return checked


def second_before_onset(signals: Signals) -> Window | None:
    """Give the last second before the onset, or as much of it as the trials hold."""
    first = signals._buffer_tmin if signals._windowed else signals.tmin
    return (max(first, -1.0), 0.0) if first <= -1 / signals.sfreq else None


def window_label(window: Window) -> str:
    """Write a window for a feature's name."""
    return f"{window[0]:.4g}-{window[1]:.4g}s"
