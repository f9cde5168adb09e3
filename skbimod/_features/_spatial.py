"""What the steps that combine EEG channels share."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._trials import Signals, Window, check_signals, check_trials


class SpatialFeatures(TransformerMixin, BaseEstimator):
    """Base class of steps that measure all EEG channels together, within a time window.

    Unlike :class:`ChannelFeatures`, such a step cannot work with a channel that is NaN.
    """

    modality = "eeg"
    window: Window | None

    def prepare(self, signals: Signals) -> None:
        """Check the parameters against the training trials, and learn from them if needed."""
        raise NotImplementedError

    def measure(self, signals: Signals) -> np.ndarray:
        """Return one row per trial."""
        raise NotImplementedError

    def _in_window(self, signals: Signals) -> Signals:
        return signals if self.window is None else signals.crop(self.window)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the parameters, and note the channels and the rate.

        Parameters
        ----------
        X : PairedTrials or mne.Epochs
            The training trials.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted transformer.
        """
        signals = check_signals(check_trials(X), "eeg")
        self.prepare(signals)
        self.ch_names_, self.sfreq_ = signals.ch_names, signals.sfreq
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Measure each trial.

        Parameters
        ----------
        X : PairedTrials or mne.Epochs
            Trials at the rate of ``fit``, with its channels in any order.

        Returns
        -------
        ndarray of shape (n_trials, ...)
            The measures.
        """
        check_is_fitted(self)
        return self.measure(
            check_signals(check_trials(X), "eeg", ch_names=self.ch_names_, sfreq=self.sfreq_)
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        return tags
