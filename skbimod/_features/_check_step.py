"""``check_step``: the checks that every step on trials must pass."""

import inspect
import pickle
import random
import sys
import warnings
from collections.abc import Callable
from copy import deepcopy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone, is_classifier
from sklearn.exceptions import NotFittedError
from sklearn.utils import estimator_checks

from .._transformers import OnModality, Resample, TrialTransformer
from .._trials import PairedTrials, check_labels, check_trials
from ..datasets import simulate_trials
from ._base import ChannelFeatures
from ._spatial import SpatialFeatures


def _require(condition: Any, problem: str) -> None:
    if not condition:
        raise AssertionError(problem)


def _is_sampler(step: Any) -> bool:
    return hasattr(step, "fit_resample")


def _as_rows(result: Any) -> np.ndarray:
    parts = (
        [s.data for s in result.signals.values()] if isinstance(result, PairedTrials) else [result]
    )
    return np.hstack([np.asarray(part).reshape(len(result), -1) for part in parts])


def _output(fitted: Any, X: PairedTrials, y: np.ndarray | None = None) -> np.ndarray:
    """Return whatever the step computes, as one array with one row per trial."""
    if _is_sampler(fitted):
        return _as_rows(fitted.fit_resample(X, y)[0])
    for method in ("predict_proba", "decision_function", "transform"):
        if hasattr(fitted, method):
            return _as_rows(getattr(fitted, method)(X))
    predicted = fitted.predict(X)
    return _as_rows(predicted[:, None] == fitted.classes_ if is_classifier(fitted) else predicted)


def _agree(actual: np.ndarray, expected: np.ndarray, tolerance: float = 1e-5) -> bool:
    """Compare each column on its own scale, as EEG and fNIRS columns differ in unit."""
    if actual.shape != expected.shape:
        return False
    sizes = np.abs(expected).max(axis=0)
    limit = tolerance * np.maximum(sizes, 1e-2 * sizes.max())
    return bool((np.abs(actual.astype(float) - expected) <= limit).all())


def _resemble(actual: np.ndarray, expected: np.ndarray) -> bool:
    """Allow for the errors of resampling there and back: a few per cent of each column's size."""
    if actual.shape != expected.shape:
        return False
    sizes = np.abs(expected).max(axis=0).astype(float).clip(np.finfo(float).tiny)
    return bool(np.mean(np.abs(actual.astype(float) - expected) / sizes) < 0.05)


def _parameters(step: Any, X: PairedTrials, y: np.ndarray) -> None:
    name, signature = type(step).__name__, inspect.signature(type(step)).parameters
    estimator_checks.check_get_params_invariance(name, step)
    estimator_checks.check_estimator_repr(name, step)
    named = {key for key, value in signature.items() if value.kind is not value.VAR_KEYWORD}
    _require(
        named <= set(step.get_params(deep=False)),
        "get_params must return every parameter of __init__.",
    )
    before = repr(step.get_params())
    _require(step.fit(X, y) is step, "fit must return self.")
    _require(
        repr(step.get_params()) == before,
        "fit changed a parameter. Store what it learns under a name that ends in an underscore.",
    )


def _refit(step: Any, X: PairedTrials, y: np.ndarray) -> None:
    expected = _output(clone(step).fit(X, y), X, y)
    _require(np.isfinite(expected).all(), "The output holds NaN or infinite values.")
    _require(
        _agree(_output(clone(step).fit(X, y), X, y), expected, 0),
        "Two fits on the same trials differ. Take a random_state, and pass one here.",
    )
    rows = np.arange(len(X))[len(X) // 4 :]
    _require(
        _agree(_output(step.fit(X[rows], y[rows]).fit(X, y), X, y), expected, 0),
        "An earlier fit changed the result of a later one. Reset all state in fit.",
    )
    try:
        copy = pickle.loads(pickle.dumps(step))
    except (pickle.PicklingError, AttributeError):
        copy = deepcopy(step)  # pickle cannot name a lambda, or a class defined in a function
    _require(_agree(_output(copy, X, y), expected, 0), "A pickled copy gives another result.")


def _side_effects(step: Any, X: PairedTrials, y: np.ndarray) -> None:
    def generators() -> bytes:
        torch = sys.modules.get("torch")
        state = np.random.get_state(), random.getstate()  # noqa: NPY002
        return pickle.dumps((state, torch and torch.get_rng_state().tolist()))

    _output(clone(step).fit(X, y), X, y)  # so that whatever it imports is imported
    signals, labels, metadata, before = _as_rows(X), y.copy(), X.metadata.copy(), generators()
    _output(step.fit(X, y), X, y)
    _require(
        np.array_equal(_as_rows(X), signals)
        and (y == labels).all()
        and X.metadata.equals(metadata),
        "It changed its input. Work on a copy.",
    )
    _require(generators() == before, "It used a global random generator. Take a random_state.")


def _not_fitted(step: Any, X: PairedTrials, y: np.ndarray) -> None:
    try:
        _output(step, X)
    except NotFittedError:
        return
    raise AssertionError("It must raise NotFittedError before fit. Call check_is_fitted.")


def _trials_are_independent(step: Any, X: PairedTrials, y: np.ndarray) -> None:
    expected = _output(step.fit(X, y), X)
    for rows in (np.random.default_rng(0).permutation(len(X)), [3]):
        actual = expected.copy()
        actual[rows] = _output(step, X[rows])
        _require(
            _agree(actual, expected),
            "A trial's result depends on the other trials of the same call, so test trials would "
            "inform each other. Learn in fit, and treat each trial separately afterwards.",
        )


def _channels_and_rate(step: Any, X: PairedTrials, y: np.ndarray) -> None:
    fitted, fix = step.fit(X, y), "Pass the input through check_signals."

    def read(trials: PairedTrials) -> Any:
        """Return the result, less any modality that the step passes on unchanged."""
        result = fitted.transform(trials) if hasattr(fitted, "transform") else None
        if not isinstance(result, PairedTrials):
            return _output(fitted, trials)
        changed = {k: s for k, s in result.signals.items() if s is not trials.signals.get(k)}
        return _as_rows(result.replace(changed)) if changed else np.zeros((len(trials), 1))

    def noticed_or_unaffected(trials: PairedTrials, alike: Callable = _agree) -> bool:
        try:
            with warnings.catch_warnings(action="error", category=UserWarning):
                return alike(read(trials), expected)
        except (UserWarning, ValueError):
            return True

    expected = read(X)
    for name, signals in X.signals.items():
        backwards = X.replace(X.signals | {name: signals.pick(signals.ch_names[::-1])})
        _require(_agree(read(backwards), expected), f"Channel order changes the result. {fix}")
        if len(signals.ch_names) > 1:
            fewer = X.replace(X.signals | {name: signals.pick(signals.ch_names[1:])})
            _require(noticed_or_unaffected(fewer), f"A missing channel is not refused. {fix}")
        rates: dict[str, Any] = {name: 2 * signals.sfreq}
        faster = Resample(**rates).fit_transform(X)
        _require(
            noticed_or_unaffected(faster, _resemble), f"Another sampling rate is not refused. {fix}"
        )


def _declaration(step: Any, X: PairedTrials, y: np.ndarray) -> None:
    if not getattr(step, "learns_nothing", False):
        return
    _require(
        isinstance(step, TrialTransformer | ChannelFeatures | SpatialFeatures | OnModality),
        "learns_nothing saves work only in a TrialTransformer, a ChannelFeatures or an estimator "
        "inside OnModality. Use one of them.",
    )
    half = len(X) // 2
    first, second = (_output(clone(step).fit(X[r], y[r]), X) for r in np.s_[:half, half:])
    _require(
        _agree(first, second),
        "It declares learns_nothing, but its result depends on the trials given to fit.",
    )


def _labels_are_ignored(step: Any, X: PairedTrials, y: np.ndarray) -> None:
    if getattr(step, "ignores_labels", False):
        shuffled = np.random.default_rng(0).permutation(y)
        first, second = (_output(clone(step).fit(X, labels), X) for labels in (y, shuffled))
        _require(_agree(first, second), "It declares ignores_labels, but its result depends on y.")


def _any_labels(step: Any, X: PairedTrials, y: np.ndarray) -> None:
    codes = np.unique(y, return_inverse=True)[1]
    for labels in (np.char.add("class ", (9 - codes).astype(str)), 3 * codes + 1):
        fitted = clone(step).fit(X, labels)
        _require(
            np.array_equal(fitted.classes_, np.unique(labels)),
            "classes_ must be the sorted labels.",
        )
        predicted = fitted.predict(X)
        _require(np.isin(predicted, labels).all(), "predict must return the labels given to fit.")
        if hasattr(fitted, "predict_proba"):
            probabilities = fitted.predict_proba(X)
            _require(np.allclose(probabilities.sum(axis=1), 1), "Probabilities must sum to 1.")
            _require(
                (predicted == fitted.classes_[probabilities.argmax(axis=1)]).all(),
                "predict must return the most probable label.",
            )


def _feature_names(step: Any, X: PairedTrials, y: np.ndarray) -> None:
    result = step.fit(X, y).transform(X)
    if hasattr(step, "get_feature_names_out") and len(np.shape(result)) == 2:
        names = step.get_feature_names_out()
        _require(
            len(set(names)) == len(names) == result.shape[1],
            "get_feature_names_out must return one distinct name per column.",
        )


def _checks_for(step: Any) -> list[Callable]:
    checks: list[Callable] = [_parameters, _refit, _side_effects]
    if not _is_sampler(step):
        checks += [_not_fitted, _channels_and_rate, _declaration, _labels_are_ignored]
        parts = [step, *step.get_params().values()]
        if not any(getattr(part, "uses_other_trials", False) for part in parts):
            checks.append(_trials_are_independent)
    if is_classifier(step):
        checks.append(_any_labels)
    elif hasattr(step, "transform"):
        checks.append(_feature_names)
    return checks


def check_step(step: Any, X: PairedTrials | None = None, y: ArrayLike | None = None) -> None:
    """Run the checks that skbimod's own transformers, samplers and classifiers pass.

    - Cloning, pickling and fitting again give the same result.
    - The parameters, the input and the global random generators stay unchanged.
    - A trial's result does not depend on the other trials of the same call, unless the step
      declares ``uses_other_trials = True``, as :class:`Align` does.
    - Channels are matched by name. A missing channel or another sampling rate is refused or
      warned of, unless the step adapts and gives the same result.
    - A step that declares ``learns_nothing`` gives the same result after any ``fit``, and one
      that declares ``ignores_labels`` gives the same result for any labels.
    - A classifier takes any labels, and a feature step names each column.

    Parameters
    ----------
    step : estimator
        An estimator that takes ``PairedTrials``. It is cloned, not changed.
    X : PairedTrials, optional
        The trials to check with; by default 24 simulated trials of both modalities.
    y : array-like of shape (n_trials,), optional
        Their labels, which are needed with ``X``.

    Raises
    ------
    AssertionError
        If a check fails. The message lists each failure and its fix.

    Examples
    --------
    >>> from skbimod import Baseline, check_step
    >>> check_step(Baseline(eeg=(-1, 0)))
    """
    if X is None:
        if y is not None:
            raise ValueError("y was given without X. Pass both, or neither.")
        X, y = simulate_trials(n_trials=24, n_eeg_channels=8, random_state=0)
    trials = check_trials(X)
    labels = check_labels(y, len(trials))
    failures = []
    for check in _checks_for(step):
        try:
            check(clone(step), trials, labels)
        except AssertionError as failure:
            failures.append(f"\n- {failure}")
    _require(not failures, f"{type(step).__name__} fails the common checks:{''.join(failures)}")
