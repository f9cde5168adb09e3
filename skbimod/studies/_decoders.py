"""Build a study's decoder for each modality."""

from collections.abc import Mapping
from typing import Any

from sklearn.pipeline import FeatureUnion

from .. import PairedTrials
from .._trials import NAMES


def modalities(X: PairedTrials) -> list[str]:
    """List what can be decoded from these trials, the hybrid first."""
    return ["hybrid", *X.modalities] if len(X.modalities) == 2 else list(X.modalities)


def used_by(modality: str) -> list[str]:
    """List the recordings that a modality reads."""
    if modality not in NAMES:
        raise ValueError(f"modality must be 'hybrid', 'eeg' or 'fnirs'; got {modality!r}.")
    return ["eeg", "fnirs"] if modality == "hybrid" else [modality]


def features(modality: str, **steps: Any) -> FeatureUnion:
    """Put the features of the modalities in use side by side."""
    used = [(name, steps[name]) for name in used_by(modality)]
    return FeatureUnion(used, verbose_feature_names_out=False)


def adapt(model: Any, params: Mapping[str, Any]) -> Any:
    """Set those of the parameters that this modality's pipeline has."""
    return model.set_params(**{name: params[name] for name in model.get_params() if name in params})
