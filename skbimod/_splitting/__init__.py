"""Splits that keep related trials together."""

from ._default import make_splits, safe_splits, strict_groups
from ._grouped_kfold import GroupedKFold, Split

__all__ = ["GroupedKFold", "Split", "make_splits", "safe_splits", "strict_groups"]
