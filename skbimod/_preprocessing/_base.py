"""What the trial transformers share."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._trials import PairedTrials, Signals, check_signals, check_trials


class TrialTransformer(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Change each modality according to its own setting, and leave one without a setting alone.

    A setting for a modality that ``X`` lacks is unused, so one pipeline serves a hybrid
    decoder and its unimodal comparisons.
    """

    _learns_nothing = True  # evaluate may transform all trials once, ahead of the folds
    eeg: Any
    fnirs: Any
    sfreq: float | None
    tmin: float

    def _setting(self, modality: str) -> Any:
        """Give all that decides how this modality changes, or None to leave it alone."""
        return getattr(self, modality)

    def _prepare(self, signals: Signals, setting: Any) -> None:
        """Check a setting against the trials, and learn what there is to learn."""
        raise NotImplementedError

    def _apply(self, signals: Signals, setting: Any) -> Signals:
        raise NotImplementedError

    def _read(self, X: Any) -> PairedTrials:
        modality = "fnirs" if self.eeg is None and self.fnirs is not None else "eeg"
        return check_trials(X, modality=modality, sfreq=self.sfreq, tmin=self.tmin)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the parameters, and note the channels and the rates.

        Parameters
        ----------
        X : PairedTrials, mne.Epochs or ndarray of shape (n_trials, n_channels, n_times)
            The trials. An array is taken as EEG unless only ``fnirs`` is set.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted transformer.
        """
        present = self._read(X)._signals
        changed = {name: s for name, s in present.items() if self._setting(name) is not None}
        for name, signals in changed.items():
            self._prepare(signals, self._setting(name))
        self.ch_names_ = {name: signals.ch_names for name, signals in changed.items()}
        self.sfreq_ = {name: signals.sfreq for name, signals in changed.items()}
        return self

    def transform(self, X: Any) -> PairedTrials | np.ndarray:
        """Change the trials.

        Parameters
        ----------
        X : PairedTrials, mne.Epochs or ndarray of shape (n_trials, n_channels, n_times)
            Trials at the rates of ``fit``, with its channels in any order.

        Returns
        -------
        PairedTrials or ndarray
            The changed trials; an array if ``X`` is one.
        """
        check_is_fitted(self)
        trials = self._read(X)
        changed = {name: self._transform_modality(trials, name) for name in trials.modalities}
        if isinstance(X, np.ndarray):
            return changed[trials.modalities[0]].data.copy()
        return trials._replace(changed)

    def _transform_modality(self, trials: PairedTrials, modality: str) -> Signals:
        if modality not in self.ch_names_:
            return trials._require(modality)
        seen: dict[str, Any] = {
            "ch_names": self.ch_names_[modality],
            "sfreq": self.sfreq_[modality],
        }
        signals = check_signals(trials, modality, allow_missing=True, **seen)
        setting = self._setting(modality)
        if not self._learns_nothing:
            return self._apply(signals, setting)
        return signals._once((type(self), repr(setting)), lambda s: self._apply(s, setting))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        return tags
