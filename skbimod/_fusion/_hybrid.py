"""``HybridClassifier``."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax
from sklearn.base import ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._running import single_threaded
from .._transformers import Align
from .._trials import (
    NAMES,
    PairedTrials,
    Window,
    check_labels,
    check_trials,
    check_two_classes,
    memoized,
)
from ._defaults import default_model
from ._log_odds import check_classifier
from ._modality_fusion import ModalityFusion, fit_modalities
from ._priors import decision_log_prior, log_prior_of
from ._view_fusion import ViewFusion, fit_views
from ._view_params import WithViewParams
from ._views import ALIGN_NEEDS_VIEWS, check_readable, choose_views


class HybridClassifier(ClassifierMixin, WithViewParams):
    r"""Several models of the trials, fused so that those without skill are ignored.

    With ``views="auto"`` the models are the built-in views: EEG rhythms, evoked waveforms,
    narrow spectral peaks and the haemodynamic response. It then needs no knowledge of the task.
    Without ``views`` there is one model per modality, which suits motor imagery.

    Each model gives evidence :math:`e_m`: its log-odds without the class prior, rescaled and
    bounded so that an artefact cannot outvote the other models.

    .. math:: p = \operatorname{softmax}(\log \, \text{prior} + \sum_m w_m e_m).

    The weights :math:`w_m \ge 0` are learned from held-out predictions within the training
    trials, and they also calibrate the probabilities. If ``X`` lacks a modality at ``predict``,
    the other one decides alone, with weights that were learned for that case. See :doc:`/decoder`.

    Parameters
    ----------
    modality : {"hybrid", "eeg", "fnirs"}, default="hybrid"
        What to decode from. ``"hybrid"`` means all that the training trials have.
    views : "auto", list of str or dict of str to estimator, optional
        ``"auto"`` takes every built-in view that the window and the sampling rate support. A list
        names some of ``"theta"``, ``"alpha"``, ``"beta"``, ``"gamma"``, ``"wideband"``,
        ``"early_evoked"``, ``"late_evoked"``, ``"narrowband"``, ``"haemodynamic"`` and
        ``"haemodynamic_scaled"``. A dict holds your own classifiers of ``PairedTrials``, whose
        parameters a search can set as ``views__<name>__<parameter>``. The views of an absent
        modality are left out.
    class_weight : "balanced" or dict of label to float, optional
        As in scikit-learn. It multiplies the prior of each class. By default the class weights
        of the models inside apply, if they have any.
    align : Align, optional
        Aligns the trials within each built-in view, in that view's own frequency band. As with
        :class:`Align` itself, a prediction then depends on the other test trials.
    eeg_estimator : estimator, optional
        Without ``views``: any classifier of ``PairedTrials`` with ``decision_function`` or
        ``predict_proba``. The default is a logistic regression on the tangent vectors of the
        covariances in ``eeg_band``, from 0.5 s to the end of the trial.
    fnirs_estimator : estimator, optional
        The same for fNIRS. The default is shrinkage LDA on the means of three equal windows, from
        2 s to the end of the trial, less the second before the onset.
    eeg_band : (float, float), default=(8, 30)
        The band of the default EEG model, or of the view ``"wideband"``, in hertz.
    cv : splitter or int, optional
        The inner split. The default holds out subjects or runs if there are three or more,
        else blocks, else stretches of time.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels.
    estimators_ : dict of str to estimator
        The fitted model of each view or, without ``views``, of each modality.
    view_weights_ : dict of str to float
        The share of each of these in the decision. The shares sum to 1.
    view_modalities_ : dict of str to str
        With ``views``: what each one reads, as ``"eeg"``, ``"fnirs"`` or ``"hybrid"``.
    weights_ : dict of str to float
        The share of each modality.
    inner_accuracy_ : dict of str to float
        Each modality's held-out accuracy within the training trials.

    Examples
    --------
    >>> from skbimod import HybridClassifier
    >>> from skbimod.datasets import simulate_trials
    >>> X, y = simulate_trials(n_eeg_channels=16, eeg_effect=3, fnirs_effect=0, random_state=0)
    >>> decoder = HybridClassifier(views="auto").fit(X[:30], y[:30])
    >>> decoder.weights_["eeg"] > 0.7  # the fNIRS is noise here
    True
    >>> decoder.predict_proba(X[30:].pick("eeg")).shape
    (10, 2)
    """

    # Earlier pickles lack these parameters.
    views: Any = None
    class_weight: Any = None
    align: Align | None = None

    def __init__(
        self,
        modality: Literal["hybrid", "eeg", "fnirs"] = "hybrid",
        *,
        views: str | Sequence[str] | Mapping[str, Any] | None = None,
        class_weight: Literal["balanced"] | Mapping[Any, float] | None = None,
        align: Align | None = None,
        eeg_estimator: Any = None,
        fnirs_estimator: Any = None,
        eeg_band: Window = (8, 30),
        cv: Any = None,
    ) -> None:
        self.modality = modality
        self.views = views
        self.class_weight = class_weight
        self.align = align
        self.eeg_estimator = eeg_estimator
        self.fnirs_estimator = fnirs_estimator
        self.eeg_band = eeg_band
        self.cv = cv

    def _used(self, trials: PairedTrials) -> PairedTrials:
        return trials if self.modality == "hybrid" else trials.pick(self.modality)

    def _models(self, trials: PairedTrials) -> dict[str, Any]:
        """Return the unfitted model of each view, or of each modality."""
        if self.align is not None and not isinstance(self.align, Align):
            raise ValueError(f"`align` must be an Align or None; got {self.align!r}.")
        if self.views is not None:
            if self.eeg_estimator is not None or self.fnirs_estimator is not None:
                raise ValueError(
                    "eeg_estimator and fnirs_estimator cannot be combined with `views`. Put your "
                    "estimators in a dict, and pass that as `views`."
                )
            return choose_views(self.views, trials, self.eeg_band, self.align)
        if self.align is not None:
            raise ValueError(ALIGN_NEEDS_VIEWS)
        models = {}
        for name, signals in trials.signals.items():
            model = getattr(self, f"{name}_estimator")
            model = default_model(signals, self.eeg_band) if model is None else model
            models[name] = check_classifier(model, f"{name}_estimator")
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
            The unfitted model of each view, or of each modality.
        """
        return list(self._models(self._used(X)).values())

    def fit(self, X: PairedTrials, y: ArrayLike) -> Self:
        """Fit each model, and learn how far to trust it.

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
        trials = check_trials(X)
        labels = check_labels(y, len(trials))
        classes, codes, counts = np.unique(labels, return_inverse=True, return_counts=True)
        check_two_classes(classes)
        log_prior_of(self.class_weight, classes, counts)  # refuse bad weights before the work
        models = self._models(self._used(trials))
        if self.views is not None:
            check_readable(self.views, models, self._used(trials))
        fusion: ModalityFusion | ViewFusion
        # The matrices are small, so more threads would only wait for each other.
        with single_threaded("blas"):
            if self.views is None:
                fitted, fusion, held_out, rows = fit_modalities(
                    models, memoized(trials), labels, self.cv
                )
            else:
                fitted, fusion, held_out, rows = fit_views(
                    models, self._used(trials), labels, self.cv
                )
        self.classes_, self.estimators_, self._fusion = classes, fitted, fusion
        self._log_prior = decision_log_prior(self.class_weight, fitted.values(), classes, counts)
        self.weights_, self.view_weights_ = fusion.shares(), fusion.view_shares()
        self.inner_accuracy_ = {
            name: float(np.mean((self._log_prior + evidence).argmax(axis=1) == codes[rows]))
            for name, evidence in held_out.items()
        }
        return self

    @property
    def uses_other_trials(self) -> bool:
        """Whether a prediction depends on the other trials of the same call."""
        return self.align is not None

    @property
    def view_modalities_(self) -> dict[str, str]:
        """What each view reads."""
        if not isinstance(self._fusion, ViewFusion):
            raise AttributeError("view_modalities_ needs a decoder with views.")
        return {n: m[0] if len(m) == 1 else "hybrid" for n, m in self._fusion.reads.items()}

    def _read(self, X: Any) -> tuple[PairedTrials, list[str]]:
        """Return the trials, and those of their modalities that the decoder uses."""
        check_is_fitted(self)
        trials = check_trials(X)
        present = [name for name in self.weights_ if name in trials.modalities]
        if not present:
            (needed,) = self.weights_
            raise ValueError(f"This decoder was fitted on {NAMES[needed]}, and X has none.")
        return trials if len(present) > 1 else trials.pick(present[0]), present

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
        trials, modalities = self._read(X)
        evidence = self._fusion.evidence(self.estimators_, trials, modalities)
        return softmax(self._log_prior + evidence, axis=1)

    @available_if(lambda self: self.views is not None)
    def predict_proba_by_view(self, X: PairedTrials) -> dict[str, np.ndarray]:
        """Return the probabilities that each view would give if it were the only one.

        Parameters
        ----------
        X : PairedTrials or mne.Epochs
            Trials with one or both of the modalities of ``fit``.

        Returns
        -------
        dict of str to ndarray of shape (n_trials, n_classes)
            One entry per view that the modalities of ``X`` support.
        """
        trials, modalities = self._read(X)
        assert isinstance(self._fusion, ViewFusion)
        evidence = self._fusion.view_evidence(self.estimators_, trials, modalities)
        return {
            name: softmax(self._log_prior + self._fusion.alone[name] * own, axis=1)
            for name, own in evidence.items()
        }

    def predict(self, X: PairedTrials) -> np.ndarray:
        """Return the most probable label.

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

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_together" in state:  # earlier pickles hold the fusion in separate attributes
            state = dict(state, view_weights_=state["weights_"])
            priors = dict.fromkeys(state["estimators_"], state["_log_prior"])
            learned = [state.pop(name) for name in ("_scales", "_together", "_alone")]
            state["_fusion"] = ModalityFusion(priors, *learned)
        super().__setstate__(state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        return tags
