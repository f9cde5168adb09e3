"""The estimators that ``evaluate`` compares: their names, and the modalities that they read."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.base import is_regressor

from .._transformers import TrialTransformer
from .._trials import MODALITIES, NAMES, PairedTrials
from ._parts import count_fits, is_pipeline, is_search, last_step, parts_of


@dataclass(eq=False)
class Decoder:
    """One estimator under evaluation."""

    name: str
    estimator: Any
    given: str | None  # the modality that its key limits it to
    present: frozenset[str]  # the modalities that it receives
    declared: frozenset[str]  # those that its steps say they read

    @property
    def is_regressor(self) -> bool:
        """Whether it predicts a number and not a class."""
        return hasattr(self.estimator, "__sklearn_tags__") and is_regressor(self.estimator)

    @cached_property
    def n_fits(self) -> int:
        """The number of fits in one fold."""
        return count_fits(self.estimator)

    @property
    def in_doubt(self) -> list[str]:
        """The modalities that it receives but does not declare; a fitted model may read them."""
        known = self.given or len(self.present) == 1
        return [] if known else sorted(self.present - self.declared)

    def modality(self, observed: set[str]) -> str:
        """Return its label in the tables, given the modalities that its fitted models needed."""
        read = (self.declared | observed) or self.present
        return self.given or (next(iter(read)) if len(read) == 1 else "hybrid")


def as_decoders(estimators: Any, trials: PairedTrials) -> list[Decoder]:
    """Read the first argument of ``evaluate``."""
    if not isinstance(estimators, Mapping):
        estimators = {None: estimators}
    if not estimators:
        raise ValueError("estimators is empty. Pass at least one.")
    decoders = [_as_decoder(key, estimator, trials) for key, estimator in estimators.items()]
    if len({decoder.is_regressor for decoder in decoders}) > 1:
        raise ValueError("estimators mixes classifiers and regressors. Evaluate them separately.")
    return decoders


def _as_decoder(key: Any, estimator: Any, trials: PairedTrials) -> Decoder:
    if not hasattr(estimator, "fit"):
        raise TypeError(
            f"estimators must be one estimator or a dict; got {type(estimator).__name__}."
        )
    if not isinstance(key, tuple):
        key = (key, None) if key in NAMES else (None, key)
    given, name = key
    present = frozenset(trials.pick(given).modalities)
    declared = present if given else present.intersection(_declared(estimator, trials))
    name = _default_name(estimator) if name is None else str(name)
    return Decoder(name, estimator, given, present, declared)


def _default_name(estimator: Any) -> str:
    last = last_step(estimator)
    return _default_name(last.estimator) if is_search(last) else type(last).__name__


def _declared(estimator: Any, trials: PairedTrials) -> Iterator[str]:
    """Yield the ``modality`` of the steps that get the trials, in every candidate of a search."""
    if isinstance(modality := getattr(estimator, "modality", None), str) and modality in MODALITIES:
        yield modality
    elif is_pipeline(estimator):
        # A step of unknown kind may withhold a modality from those after it.
        steps = (step for _, step in estimator.steps if not _keeps_modalities(step))
        yield from _declared(next(steps, None), trials)
    else:
        for part in parts_of(estimator, trials):
            yield from _declared(part, trials)


def _keeps_modalities(step: Any) -> bool:
    return isinstance(step, TrialTransformer | str | None) or hasattr(step, "fit_resample")


def needs_modality(model: Any, trials: PairedTrials, modality: str) -> bool:
    """Tell whether a fitted model fails, or answers differently, without this modality."""
    methods = ("decision_function", "predict_proba", "predict")
    answer = next(getattr(model, name) for name in methods if hasattr(model, name))
    others = {name: signals for name, signals in trials.signals.items() if name != modality}
    try:
        without = answer(trials.replace(others))
    except Exception:  # a user's step can fail in any way on the missing signals
        return True
    complete = answer(trials)
    # A model that answers at random differs on every call, so its difference proves nothing.
    return not np.array_equal(without, complete) and np.array_equal(answer(trials), complete)
