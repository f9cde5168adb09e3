"""``HybridClassifier``."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._adaptation import Adapted, Recipe, adapt, learn_recipe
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
    once_for_these,
)
from ._log_odds import check_classifier, decision_log_prior, log_prior_of
from ._per_modality import default_model, fit_modalities
from ._released import upgraded_state
from ._rule import fit_views
from ._views import (
    ALIGN_NEEDS_VIEWS,
    built_in_reads,
    check_readable,
    choose_views,
    own_views,
    view_entries,
)

_PREFIX = "views__"


def restricted(new: Adapted, modality: str) -> Adapted:
    """Return adapted trials as they would be if only this modality had been passed."""
    return Adapted(new.trials.pick(modality), [f for f in new.findings if f.modality == modality])


class HybridClassifier(ClassifierMixin, BaseEstimator):
    r"""Several models of the trials, fused so that those without skill are ignored.

    With ``views="auto"`` the models are the built-in views: EEG rhythms, evoked waveforms,
    narrow spectral peaks and the haemodynamic response. It then needs no knowledge of the task.
    Without ``views`` there is one model per modality, which suits motor imagery.

    Each view :math:`v` gives evidence :math:`e_v`: its scores, rescaled and bounded so that an
    artefact cannot outvote the others. The views of a modality :math:`m` decide together, and the
    modalities' probabilities for the :math:`K` classes are multiplied:

    .. math::

       p_m = t_m \operatorname{softmax}\left(\sum_{v \in m} w_v e_v\right) + \frac{1 - t_m}{K},
       \qquad p \propto \text{prior} \cdot p_\text{EEG} \cdot p_\text{fNIRS}.

    The weights :math:`w_v \ge 0`, and the probability :math:`t_m` that a modality is of any use,
    are learned from held-out predictions within the training trials. If ``X`` lacks a modality at
    ``predict``, the other one decides alone. See :doc:`/decoder`.

    Parameters
    ----------
    modality : {"hybrid", "eeg", "fnirs"}, default="hybrid"
        What to decode from. ``"hybrid"`` means all that the training trials have.
    views : "auto", list or dict, optional
        ``"auto"`` takes every built-in view that the window and the sampling rate support. A list
        names some of ``"theta"``, ``"alpha"``, ``"beta"``, ``"gamma"``, ``"wideband"``,
        ``"early_evoked"``, ``"late_evoked"``, ``"narrowband"``, ``"haemodynamic"`` and
        ``"haemodynamic_scaled"``. It may also hold ``"auto"``, and pairs ``(name, classifier)``
        with your own classifiers of ``PairedTrials``. A dict maps names to your classifiers or to
        built-in names. A search can set the parameters of yours as ``views__<name>__<parameter>``.
        The views of an absent modality are left out.
    class_weight : "balanced" or dict of label to float, optional
        As in scikit-learn. It multiplies the prior of each class. With ``"balanced"``, the
        probabilities are those for equally frequent classes, and so too high for a rare class.
        By default the class weights of the models inside apply, if they have any.
    align : Align, optional
        Aligns the trials within each built-in view, in that view's own frequency band. Put
        :class:`Align` into a view of your own yourself. A prediction then depends on the other
        test trials.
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
    recipe_ : dict
        A summary of each modality's training trials. New trials are brought to its channels and
        rate, and are compared with it; see :doc:`/another_day`.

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

    # Earlier pickles lack these.
    recipe_: dict[str, Recipe] | None = None
    views: Any = None
    class_weight: Any = None
    align: Align | None = None

    def __init__(
        self,
        modality: Literal["hybrid", "eeg", "fnirs"] = "hybrid",
        *,
        views: str | Sequence[str | tuple[str, Any]] | Mapping[str, Any] | None = None,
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

    def _own_views(self) -> dict[str, Any]:
        try:
            return own_views(self.views)
        except ValueError:  # no views, or a bad value, which is for `fit` to report
            return {}

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters.

        Parameters
        ----------
        deep : bool, default=True
            Include those of nested estimators. For your own views they are named
            ``views__<name>__<parameter>``.

        Returns
        -------
        dict
            The value of each parameter.
        """
        params = super().get_params(deep)
        for name, view in self._own_views().items() if deep else ():
            inner = view.get_params() if hasattr(view, "get_params") else {}
            params[f"{_PREFIX}{name}"] = view
            params |= {f"{_PREFIX}{name}__{key}": value for key, value in inner.items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Set parameters, including those of your own views.

        Parameters
        ----------
        **params : dict
            New values for any of the names that ``get_params`` lists.

        Returns
        -------
        self
            The estimator.
        """
        nested = {key: params.pop(key) for key in list(params) if key.startswith(_PREFIX)}
        super().set_params(**params)
        for key in sorted(nested, key=len):  # replace a view before setting its parameters
            self._set_in_view(key, nested[key])
        return self

    def _set_in_view(self, key: str, value: Any) -> None:
        for name, view in self._own_views().items():
            if key == f"{_PREFIX}{name}":
                entries = [(n, value if n == name else v) for n, v in view_entries(self.views)]
                self.views = dict(entries) if isinstance(self.views, Mapping) else entries
                return
            if key.startswith(start := f"{_PREFIX}{name}__"):
                view.set_params(**{key.removeprefix(start): value})
                return
        raise ValueError(
            f"Invalid parameter {key!r}: it names none of your own estimators in `views`. "
            "The valid names are those of get_params()."
        )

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

    def _recipe(self, trials: PairedTrials, models: Mapping[str, Any]) -> dict[str, Recipe]:
        """Summarise the training trials, which needs no labels."""
        estimators = (self.eeg_estimator, self.fnirs_estimator)
        own = bool(self._own_views()) or any(model is not None for model in estimators)
        how: dict[str, Any] = {"models": list(models.values()), "align": self.align, "own": own}
        recipe: dict[str, Recipe] = {}
        for part in map(trials.pick, trials.modalities):
            recipe |= once_for_these(part, ("recipe", how), partial(learn_recipe, part, **how))
        return recipe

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
        trials = self._used(trials)
        models = self._models(trials)
        # The matrices are small, so more threads would only wait for each other.
        with single_threaded("blas"):
            if self.views is None:
                fit = fit_modalities(models, memoized(trials), labels, self.cv)
            else:
                check_readable(self.views, models, trials)
                fit = fit_views(models, built_in_reads(self.views, models), trials, labels, self.cv)
            self.recipe_ = self._recipe(trials, models)
        fitted, fusion, held_out, rows = fit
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
        return any(getattr(part, "uses_other_trials", False) for part in self.get_params().values())

    @property
    def view_modalities_(self) -> dict[str, str]:
        """What each view reads."""
        if self.views is None:
            raise AttributeError("view_modalities_ needs a decoder with views.")
        return {n: m[0] if len(m) == 1 else "hybrid" for n, m in self._fusion.reads.items()}

    def _read(self, X: Any) -> Adapted:
        """Return the modalities that the decoder uses, brought to its channels and rates."""
        check_is_fitted(self)
        trials = check_trials(X)
        present = [name for name in self.weights_ if name in trials.modalities]
        if not present:
            (needed,) = self.weights_
            raise ValueError(f"This decoder was fitted on {NAMES[needed]}, and X has none.")
        new = adapt(self.recipe_, trials if len(present) > 1 else trials.pick(present[0]))
        new.warn()
        return new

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
        new = self._read(X)

        def logits(modalities: Sequence[str]) -> np.ndarray:
            return self._log_prior + self._fusion.evidence(self.estimators_, new.trials, modalities)

        return softmax(new.decide(logits), axis=1)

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
        new = self._read(X)

        def alone(name: str, evidence: np.ndarray) -> np.ndarray:
            reads = [m for m in self._fusion.reads[name] if m in new.trials.modalities]
            own = new if len(reads) > 1 else restricted(new, reads[0])
            return softmax(own.decide(lambda _: self._log_prior + evidence), axis=1)

        by_view = self._fusion.evidence_by_view(self.estimators_, new.trials)
        return {name: alone(name, evidence) for name, evidence in by_view.items()}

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
        super().__setstate__(upgraded_state(state))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        return tags
