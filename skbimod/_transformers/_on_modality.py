"""``OnModality``."""

from collections.abc import Callable
from typing import Any, Literal, Self

import mne
import numpy as np
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone
from sklearn.utils import Tags, get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._trials import MODALITIES, Signals, check_signals, check_trials, once


def _wrapped_has(method: str) -> Callable[["OnModality"], bool]:
    return lambda self: hasattr(self.estimator, method)


class OnModality(MetaEstimatorMixin, BaseEstimator):
    """Apply an MNE or pyRiemann estimator, or any other that takes 3-D arrays, to one modality.

    This is a transformer if the estimator is one, and a classifier if the estimator is one.
    The estimator is rebuilt from its parameters at each ``fit``, so a search also reaches
    parameters that it reads only in its constructor, such as ``reg`` of MNE 1.13's ``CSP``.

    Parameters
    ----------
    estimator : estimator
        Takes arrays of shape (n_trials, n_channels, n_times), in volts or mol/L.
    modality : {"eeg", "fnirs"}, default="eeg"
        The modality that it receives.

    Attributes
    ----------
    estimator_ : estimator
        The fitted estimator.

    Examples
    --------
    >>> from pyriemann.estimation import Covariances
    >>> from skbimod import OnModality
    >>> from skbimod.datasets import simulate_trials
    >>> X, y = simulate_trials(n_trials=10, n_eeg_channels=8, random_state=0)
    >>> OnModality(Covariances("oas"), "eeg").fit_transform(X, y).shape
    (10, 8, 8)
    """

    def __init__(self, estimator: Any, modality: Literal["eeg", "fnirs"] = "eeg") -> None:
        self.estimator = estimator
        self.modality = modality

    @property
    def learns_nothing(self) -> bool:
        """Whether the estimator declares this itself, or is pyRiemann's ``Covariances``."""
        kind = type(self.estimator)
        covariances = kind.__name__ == "Covariances" and kind.__module__.startswith("pyriemann.")
        return getattr(self.estimator, "learns_nothing", covariances)

    @property
    def ignores_labels(self) -> bool:
        """Whether the estimator declares this itself."""
        return getattr(self.estimator, "ignores_labels", False)

    def _read(self, X: Any, **seen: Any) -> Signals:
        if self.modality not in MODALITIES:
            raise ValueError(f"modality must be 'eeg' or 'fnirs'; got {self.modality!r}.")
        return check_signals(check_trials(X, modality=self.modality), self.modality, **seen)

    def _call(self, method: str, X: Any, *args: Any) -> Any:
        check_is_fitted(self)
        signals = self._read(X, ch_names=self.ch_names_, sfreq=self.sfreq_)

        def call(trials: Signals) -> Any:
            with mne.use_log_level("warning"):
                return getattr(self.estimator_, method)(np.array(trials.data, dtype=float), *args)

        # An estimator with set_output may return a table, and only arrays can be remembered.
        remember = self.learns_nothing and not hasattr(self.estimator_, "set_output")
        if method == "transform" and remember:
            return once(signals, (type(self), self.estimator_), call)
        return call(signals)

    def _fit(self, method: str, X: Any, y: Any) -> Any:
        signals = self._read(X)
        self.ch_names_, self.sfreq_ = signals.ch_names, signals.sfreq
        self.estimator_ = clone(self.estimator)
        return self._call(method, X, None if y is None else np.asarray(y))

    def get_parts(self, X: Any) -> list[Any]:
        """Return no parts, because the wrapped estimator takes arrays and not trials."""
        return []

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit a copy of the estimator.

        Parameters
        ----------
        X : PairedTrials or mne.Epochs
            The training trials.
        y : array-like of shape (n_trials,), optional
            Their labels.

        Returns
        -------
        self
            The fitted step.
        """
        self._fit("fit", X, y)
        return self

    @available_if(_wrapped_has("transform"))
    def transform(self, X: Any) -> np.ndarray:
        """Return the result of the estimator's ``transform``."""
        return self._call("transform", X)

    @available_if(_wrapped_has("transform"))
    def fit_transform(self, X: Any, y: Any = None) -> np.ndarray:
        """Return the estimator's own ``fit_transform``, which can differ from ``transform``."""
        if self.learns_nothing or not hasattr(self.estimator, "fit_transform"):
            return self.fit(X, y).transform(X)
        return self._fit("fit_transform", X, y)

    @available_if(_wrapped_has("transform"))
    def set_output(self, *, transform: str | None = None) -> Self:
        """Set the kind of table that the estimator returns, if it can return one."""
        if hasattr(self.estimator, "set_output"):
            for estimator in (self.estimator, getattr(self, "estimator_", self.estimator)):
                estimator.set_output(transform=transform)
        return self

    @available_if(_wrapped_has("predict"))
    def predict(self, X: Any) -> np.ndarray:
        """Return the result of the estimator's ``predict``."""
        return self._call("predict", X)

    @available_if(_wrapped_has("predict_proba"))
    def predict_proba(self, X: Any) -> np.ndarray:
        """Return the result of the estimator's ``predict_proba``."""
        return self._call("predict_proba", X)

    @available_if(_wrapped_has("decision_function"))
    def decision_function(self, X: Any) -> np.ndarray:
        """Return the result of the estimator's ``decision_function``."""
        return self._call("decision_function", X)

    @available_if(_wrapped_has("score"))
    def score(self, X: Any, y: Any) -> float:
        """Return the result of the estimator's ``score``."""
        return self._call("score", X, y)

    @available_if(_wrapped_has("get_feature_names_out"))
    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the result of the estimator's ``get_feature_names_out``."""
        check_is_fitted(self)
        return self.estimator_.get_feature_names_out()

    @property
    def classes_(self) -> np.ndarray:
        """The classes of the fitted estimator."""
        return self.estimator_.classes_

    def __sklearn_tags__(self) -> Tags:
        tags, wrapped = super().__sklearn_tags__(), get_tags(self.estimator)
        tags.estimator_type = wrapped.estimator_type
        tags.classifier_tags = wrapped.classifier_tags
        tags.transformer_tags = wrapped.transformer_tags
        tags.target_tags = wrapped.target_tags
        tags.input_tags.two_d_array = False
        return tags
