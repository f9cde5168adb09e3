"""What the order of the trials says about their labels, without any signal."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from .._splitting import Design

_N_STRETCHES = 5  # enough to follow a rise or a hump, with several trials in each
_MOST_EXPLAINED = 0.8  # beyond this share of the labels' variance, too little is left to test


class NotCheckedError(Exception):
    """The data cannot support a control. The message says why."""


def _two_before(entries: np.ndarray, runs: np.ndarray) -> list[np.ndarray]:
    """Return the entry one and two places earlier in the same run, or -1."""
    return [pd.Series(entries).groupby(runs).shift(lag, fill_value=-1).to_numpy() for lag in (1, 2)]


def _label_at(labellings: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """Return 0 where there is no earlier trial, and else its code plus 1."""
    return np.where(earlier >= 0, labellings[..., earlier] + 1, 0)


def _from_context(
    context: Callable[[np.ndarray], np.ndarray],
    leaders: np.ndarray,
    design: Design,
    labellings: np.ndarray,
) -> np.ndarray:
    """Score each class by how often the other units of that class had the same context.

    ``context`` numbers the situation of each unit, which ``leaders`` lists by its first trial.
    """
    codes, rows = labellings[:, leaders], np.arange(len(labellings))[:, None]
    contexts = np.broadcast_to(context(labellings), codes.shape)
    shape = (len(codes), contexts.max() + 1, design.n_classes)
    cells = np.ravel_multi_index((rows, contexts, codes), shape)
    counts = np.bincount(cells.ravel(), minlength=np.prod(shape)).reshape(shape)
    own = np.eye(design.n_classes)[codes]
    shares = (counts[rows, contexts] - own) / (counts.sum(axis=1, keepdims=True) - own).clip(1)
    shares /= shares.sum(axis=2, keepdims=True).clip(1e-12)
    return shares[:, np.argsort(design.unit.ids[leaders])[design.unit.ids]]


def order_decoders(design: Design) -> dict[str, Callable[[np.ndarray], np.ndarray]]:
    """Return functions that take labellings, and score the classes of each trial from the order.

    In a block design the order is that of whole blocks, because a block has one label.
    """
    unit, in_time = design.unit.name, design.in_time
    leaders = in_time[~pd.Series(design.unit.ids[in_time]).duplicated()]
    span = "subject" if unit in ("session", "run") else "run"
    runs, where = design.stated[span][leaders], "the run" if span == "run" else "the experiment"
    last, before_last = _two_before(leaders, runs)
    place = pd.Series(runs).groupby(runs).cumcount().to_numpy()
    contexts = {
        f"label of the previous {unit}": lambda codes: _label_at(codes, last),
        f"labels of the two previous {unit}s": lambda codes: (
            _label_at(codes, last) * (design.n_classes + 1) + _label_at(codes, before_last)
        ),
        f"time in {where}": lambda codes: _N_STRETCHES * place // np.bincount(runs)[runs],
    }
    if np.ptp(runs):
        contexts[f"place in {where}, compared with the other {span}s"] = lambda codes: place
    return {name: partial(_from_context, find, leaders, design) for name, find in contexts.items()}


def without_history(features: np.ndarray, design: Design) -> np.ndarray:
    """Take out of each trial's features what the labels of the two trials before it explain.

    Otherwise the response to the previous trial, which continues into this one, would predict the
    label whenever the order does. The ``sequence`` control reports that.
    """
    order = design.in_time
    lags = [lag[np.argsort(order)] for lag in _two_before(order, design.stated["run"][order])]
    history = np.hstack(
        [np.eye(design.n_classes + 1)[_label_at(design.codes, lag)] for lag in lags]
    )
    fit = np.linalg.pinv(history)

    labels = np.eye(design.n_classes)[design.codes]
    unexplained = (labels - history @ (fit @ labels)).var(axis=0).sum() / labels.var(axis=0).sum()
    if design.unit.name != "trial" or 1 - unexplained > _MOST_EXPLAINED:
        raise NotCheckedError(
            "The label nearly always follows from the previous trial, so this cannot be told "
            "apart from the response to that trial."
        )
    flat = np.ma.masked_invalid(features.reshape(len(features), -1))
    flat = (flat - flat.mean(axis=0)).filled(0)
    return (flat - history @ (fit @ flat)).reshape(features.shape)
