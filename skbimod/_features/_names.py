"""Feature names: ``modality:channel:measure``, as in ``eeg:C3:alpha``."""

from collections.abc import Iterable

import pandas as pd


def feature_name(modality: str, channel: str, measure: str) -> str:
    """Name one feature."""
    return f"{modality}:{channel}:{measure}"


def split_feature_names(names: Iterable[str]) -> pd.DataFrame:
    """Return the modality, channel and measure of each name, also behind a union's prefix."""
    names = list(names)
    pattern = r"(?:^|__)(?P<modality>eeg|fnirs):(?P<channel>.+):(?P<measure>[^:]+)$"
    parts = pd.Series(names, dtype=object).astype(str).str.extract(pattern)
    if (unknown := parts["modality"].isna()).any():
        raise ValueError(
            f"{names[unknown.idxmax()]!r} is not a feature name of the form "
            "'modality:channel:measure'. Take the names from get_feature_names_out()."
        )
    return parts
