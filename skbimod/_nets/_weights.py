"""Weights of trials and classes."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from sklearn.utils import check_array

from .._trials import listing
from ._batches import Rows


def check_sample_weight(sample_weight: Any, n_trials: int) -> np.ndarray | None:
    """Return one weight per trial, or None."""
    if sample_weight is None:
        return None
    weights = check_array(np.asarray(sample_weight), ensure_2d=False, input_name="sample_weight")
    if weights.shape != (n_trials,) or weights.min() < 0 or not weights.any():
        raise ValueError(
            f"sample_weight must hold one weight for each of the {n_trials} trials, with none "
            f"negative and not all zero; got shape {weights.shape}, minimum {weights.min():g}."
        )
    return weights


def class_factors(class_weight: Any, classes: np.ndarray, train: Rows) -> np.ndarray:
    """Return the weight of each class, as scikit-learn defines ``class_weight``."""
    if isinstance(class_weight, str) and class_weight == "balanced":
        totals = np.bincount(train.codes, train.weights, minlength=len(classes))
        return totals[totals > 0].mean() / np.where(totals > 0, totals, totals.max())
    labels = classes.tolist()
    # A key may name a class that this fold lacks, provided that no class then goes without one.
    if not isinstance(class_weight, Mapping) or (
        set(class_weight) - set(labels) and set(labels) - set(class_weight)
    ):
        raise ValueError(
            f"class_weight must be 'balanced', or a dict whose keys are among the labels "
            f"{listing(labels)}; got {class_weight!r}."
        )
    factors = np.array([class_weight.get(label, 1) for label in labels], dtype=float)
    if not (factors.min() >= 0 and factors.any()):
        raise ValueError(f"class_weight must not be negative or all zero; got {class_weight!r}.")
    return factors


def weighted_loss(
    criterion: Any, output: Any, codes: torch.Tensor, weights: torch.Tensor | None
) -> torch.Tensor:
    """Return the criterion's loss; with ``weights``, the weighted mean or sum over the rows."""
    if weights is None:
        return criterion(output, codes)
    weights = weights.to(codes.device)
    total = (_row_losses(criterion, output, codes) * weights).sum()
    if getattr(criterion, "reduction", None) == "sum":
        return total
    if isinstance(criterion, torch.nn.CrossEntropyLoss | torch.nn.NLLLoss):
        weights = weights if criterion.weight is None else weights * criterion.weight[codes]
    return total / (weights.sum() or 1)


def _row_losses(criterion: Any, output: torch.Tensor, codes: torch.Tensor) -> torch.Tensor:
    if hasattr(criterion, "reduction"):
        unreduced = copy.copy(criterion)
        unreduced.reduction = "none"
        if (losses := unreduced(output, codes)).shape == codes.shape:
            return losses
    return torch.stack(list(map(criterion, output.split(1), codes.split(1))))
