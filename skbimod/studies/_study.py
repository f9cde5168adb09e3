"""What every study has: its record, its stages, and a decoder for each modality."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn.pipeline import FeatureUnion

from .. import Evaluation, PairedTrials, datasets
from .._trials import Window
from ._task import Task


@dataclass(frozen=True)
class Quick:
    """How a quick run shrinks a study."""

    description: str  # of all that is shrunk besides the subjects
    net: Mapping[str, Any]  # the changes to the pipeline
    simulation: Mapping[str, Any]  # the changes to the simulator's preset
    n_simulated: int = 3  # subjects
    n_decoded: int = 3


@dataclass(frozen=True)
class Study:
    """The facts of one paper that the shared code needs."""

    name: str  # also that of its presets for the cleaning and the simulator
    eeg_window: Window
    fnirs_window: Window
    n_subjects: int
    quick: Quick
    simulation: Mapping[str, Any] = field(default_factory=dict)

    def pairing(self) -> dict[str, Any]:
        """Return the keyword arguments of ``pair_recordings``."""
        windows = {"eeg_window": self.eeg_window, "fnirs_window": self.fnirs_window}
        return {**windows, "preprocessing": self.name}

    def simulate(
        self, quick: bool, n_subjects: int | None, random_state: int
    ) -> tuple[PairedTrials, np.ndarray]:
        """Simulate trials of the paper's size, or of a quick run's."""
        if n_subjects is None:
            n_subjects = self.quick.n_simulated if quick else self.n_subjects
        options = {**self.simulation, **(self.quick.simulation if quick else {})}
        return datasets.simulate_trials(
            self.name, n_subjects=n_subjects, random_state=random_state, **options
        )


def modalities(X: PairedTrials) -> list[str]:
    """List what can be decoded from these trials, with the hybrid first."""
    return ["hybrid", *X.modalities] if len(X.modalities) == 2 else list(X.modalities)


def used_by(modality: str) -> list[str]:
    """List the recordings that a decoder of this modality reads."""
    if modality not in ("hybrid", "eeg", "fnirs"):
        raise ValueError(f"modality must be 'hybrid', 'eeg' or 'fnirs'; got {modality!r}.")
    return ["eeg", "fnirs"] if modality == "hybrid" else [modality]


def feature_union(modality: str, **steps: Any) -> FeatureUnion:
    """Join the features of the modalities that are in use."""
    used = [(name, steps[name]) for name in used_by(modality)]
    return FeatureUnion(used, verbose_feature_names_out=False)


def _unchanged(result: Evaluation) -> Evaluation:
    return result


def _no_stages(result: Evaluation | None) -> list["Stage"]:
    return []


@dataclass(eq=False)
class Stage:
    """The arguments of one call of ``evaluate``, and what to do with its result.

    A study lists its stages before it runs any. That lets them share the workers, and lets a dry
    run count and time them.
    """

    name: str
    task: Task
    protocol: str
    decoders: Mapping[tuple[str, str], Any]  # by modality and name
    cv: Any
    pooled: bool = False
    collect: Callable | None = None
    # Returns the part of the result that the study reports.
    report: Callable[[Evaluation], Evaluation] = _unchanged
    # Returns the stages that depend on the result. Given None, it returns stages of equal cost.
    then: Callable[[Evaluation | None], list["Stage"]] = _no_stages
