"""``HybridClassifier``."""

from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._splitting import make_splits, safe_splits
from .._trials import NAMES, PairedTrials, Window, check_labels, check_trials, listing, memoized
from ._defaults import default_model
from ._weights import posterior_weights


def _log_shares(codes: np.ndarray) -> np.ndarray:
    return np.log(np.bincount(codes) / len(codes))


def _log_odds(model: Any, trials: PairedTrials, log_prior: np.ndarray) -> np.ndarray:
    """Give each class's log-odds less its prior, centred, shape (n_trials, n_classes)."""
    if hasattr(model, "decision_function"):  # unlike probabilities, this does not saturate
        scores = np.asarray(model.decision_function(trials), dtype=float)
        if scores.ndim == 1:
            scores = np.column_stack([-scores, scores]) / 2
    else:
        scores = np.log(np.clip(model.predict_proba(trials), 1e-6, None))
    if hasattr(model, "predict_proba"):
        scores = scores - log_prior
    return scores - scores.mean(axis=1, keepdims=True)


def _size(log_odds: np.ndarray) -> float:
    return max(float(np.ptp(log_odds, axis=1).mean()), 1e-12)


class HybridClassifier(ClassifierMixin, BaseEstimator):
    r"""A model for each modality, fused so that an uninformative modality is ignored.

    Each model gives evidence :math:`e_m`, its log-odds less the class prior, scaled to unit size
    and bounded by :math:`\tanh` so that an artefact in one modality cannot outvote the other:

    .. math:: p = \operatorname{softmax}(\log \, \text{prior} + \sum_m w_m e_m).

    The weights :math:`w_m \ge 0` are learned from grouped, out-of-fold predictions on the
    training trials, under a prior that gives even odds to a modality being of no use. They
    also calibrate the probabilities. If ``X`` lacks a modality at ``predict``, the other decides
    alone, with a weight learned for that case.

    Parameters
    ----------
    modality : {"hybrid", "eeg", "fnirs"}, default="hybrid"
        What to decode from; ``"hybrid"`` is all that the training trials have.
    eeg_estimator : estimator, optional
        Any classifier of ``PairedTrials`` with ``decision_function`` or ``predict_proba``. The
        default takes OAS covariances in ``eeg_band``, from 0.5 s to the end of the trial, into
        pyRiemann's tangent space, and then to a logistic regression.
    fnirs_estimator : estimator, optional
        Likewise. The default is shrinkage LDA on the means of three equal windows, from 2 s to
        the end of the trial, less the second before the onset.
    eeg_band : (float, float), default=(8, 30)
        The band of the default EEG model, in hertz.
    cv : splitter or int, optional
        The inner split. The default holds out subjects or runs if there are three or more,
        else blocks, else stretches of time.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels.
    estimators_ : dict of str to estimator
        The fitted model of each modality, which predicts positions in ``classes_``.
    weights_ : dict of str to float
        Each modality's share in the decision; they sum to 1.
    inner_accuracy_ : dict of str to float
        Each modality's out-of-fold accuracy on the training trials.

    Examples
    --------
    >>> from skbimod import HybridClassifier
    >>> from skbimod.datasets import simulate_trials
    >>> X, y = simulate_trials(n_eeg_channels=16, eeg_effect=3, fnirs_effect=0, random_state=0)
    >>> decoder = HybridClassifier().fit(X[:30], y[:30])
    >>> decoder.weights_["eeg"] > 0.7  # the fNIRS is noise here
    True
    >>> decoder.predict_proba(X[30:].pick("eeg")).shape
    (10, 2)
    """

    def __init__(
        self,
        modality: Literal["hybrid", "eeg", "fnirs"] = "hybrid",
        *,
        eeg_estimator: Any = None,
        fnirs_estimator: Any = None,
        eeg_band: Window = (8, 30),
        cv: Any = None,
    ) -> None:
        self.modality = modality
        self.eeg_estimator = eeg_estimator
        self.fnirs_estimator = fnirs_estimator
        self.eeg_band = eeg_band
        self.cv = cv

    def _models(self, trials: PairedTrials) -> dict[str, Any]:
        """Return the unfitted model of each modality in use."""
        models = {}
        used = trials if self.modality == "hybrid" else trials.pick(self.modality)
        for name, signals in used.signals.items():
            model = getattr(self, f"{name}_estimator")
            model = default_model(signals, self.eeg_band) if model is None else model
            if not (hasattr(model, "decision_function") or hasattr(model, "predict_proba")):
                raise ValueError(
                    f"{name}_estimator must be a classifier with decision_function or "
                    f"predict_proba; got {model!r}."
                )
            models[name] = model
        return models

    def get_parts(self, X: PairedTrials) -> list[Any]:
        """List the estimators that ``fit`` would fit on these trials.

        Parameters
        ----------
        X : PairedTrials
            The trials.

        Returns
        -------
        list of estimator
            The unfitted model of each modality.
        """
        return list(self._models(X).values())

    def fit(self, X: PairedTrials, y: ArrayLike) -> Self:
        """Fit each modality's model, and learn how far to trust it.

        Parameters
        ----------
        X : PairedTrials or mne.Epochs
            The training trials.
        y : array-like of shape (n_trials,)
            Their labels.

        Returns
        -------
        self
            The fitted classifier.
        """
        trials = memoized(check_trials(X))
        labels = check_labels(y, len(trials))
        classes, codes = np.unique(labels, return_inverse=True)
        if len(classes) < 2:
            raise ValueError(f"y has only one class, {classes[0]}. Decoding needs two or more.")
        models = self._models(trials)
        if self.cv is None:
            # Half the runs would be too little to judge a model that is then given them all.
            splits = safe_splits(trials, labels, min_runs=3)[1]
        else:
            splits = make_splits(self.cv, trials, labels)
        for train, _ in splits:
            if len(train) <= len(classes):
                raise ValueError(
                    f"{len(labels)} training trials of {len(classes)} classes are too few to weigh "
                    "the modalities. Give at least three of each class."
                )
            if len(unseen := np.setdiff1d(classes, labels[train])):
                raise ValueError(
                    f"An inner fold has no training trial of class {listing(unseen)}. Pass a cv "
                    "with finer groups."
                )

        self.classes_, self._log_prior = classes, _log_shares(codes)
        self.estimators_, self._scales, evidence = {}, {}, {}
        for name, model in models.items():
            own, parts = trials.pick(name), []
            # The size of a model's log-odds changes with the number of trials it is given, so
            # each is measured against its own size, on the same trials.
            for train, test in splits:
                fitted = clone(model).fit(own[train], codes[train])
                log_odds = _log_odds(fitted, own, _log_shares(codes[train]))
                parts.append(log_odds[test] / _size(log_odds))
            out_of_fold = np.concatenate(parts)
            evidence[name] = np.tanh(out_of_fold / _size(out_of_fold))
            self.estimators_[name] = fitted = clone(model).fit(own, codes)
            self._scales[name] = _size(_log_odds(fitted, own, self._log_prior)) * _size(out_of_fold)
        self._weigh(evidence, np.concatenate([codes[test] for _, test in splits]))
        return self

    def _weigh(self, evidence: dict[str, np.ndarray], codes: np.ndarray) -> None:
        together = posterior_weights(np.stack(list(evidence.values())), codes, self._log_prior)
        self._together = dict(zip(evidence, together.tolist(), strict=True))
        self._alone, self.weights_, self.inner_accuracy_ = {}, {}, {}
        for name, own in evidence.items():
            self._alone[name] = float(posterior_weights(own[None], codes, self._log_prior)[0])
            self.weights_[name] = float(self._together[name] / together.sum())
            logits = self._log_prior + self._alone[name] * own
            self.inner_accuracy_[name] = float(np.mean(logits.argmax(axis=1) == codes))

    def predict_proba(self, X: PairedTrials) -> np.ndarray:
        """Return the probability of each class.

        Parameters
        ----------
        X : PairedTrials or mne.Epochs
            Trials with one or both of the modalities of ``fit``.

        Returns
        -------
        ndarray of shape (n_trials, n_classes)
            In the order of ``classes_``.
        """
        check_is_fitted(self)
        trials = check_trials(X)
        present = [name for name in self.estimators_ if name in trials.modalities]
        if not present:
            (needed,) = self.estimators_
            raise ValueError(f"This decoder was fitted on {NAMES[needed]}, and X has none.")
        weights = self._together if len(present) > 1 else self._alone
        logits = self._log_prior
        for name in present:
            log_odds = _log_odds(self.estimators_[name], trials.pick(name), self._log_prior)
            logits = logits + weights[name] * np.tanh(log_odds / self._scales[name])
        return softmax(logits, axis=1)

    def predict(self, X: PairedTrials) -> np.ndarray:
        """Return the most probable class.

        Parameters
        ----------
        X : PairedTrials or mne.Epochs
            Trials with one or both of the modalities of ``fit``.

        Returns
        -------
        ndarray of shape (n_trials,)
            The labels.
        """
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        return tags
