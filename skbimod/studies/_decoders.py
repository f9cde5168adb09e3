"""Build a study's decoder for each modality."""

from typing import Any

from sklearn.pipeline import FeatureUnion

from .. import PairedTrials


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
