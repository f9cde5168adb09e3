"""What the order of the trials says about their labels, without any signal."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from .._evaluation import Design
from .._trials import recording_ids
from ._errors import NotCheckedError

_N_STRETCHES = 5
_MOST_EXPLAINED = 0.8


def _in_time(design: Design) -> pd.DataFrame:
    """List the trials by run and onset; without onsets, the rows are taken to be in order."""
    table = pd.DataFrame(
        {"run": recording_ids(design.table), "onset": design.table.get("onset", 0)}
    )
    return table.sort_values(["run", "onset"], kind="stable")


def _two_before(trials: np.ndarray, runs: np.ndarray) -> list[np.ndarray]:
    """Return the entry of ``trials`` one and two places earlier in the same run, or -1."""
    return [pd.Series(trials).groupby(runs).shift(lag, fill_value=-1).to_numpy() for lag in (1, 2)]


def _label_at(labellings: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """Return 0 where there is no earlier trial, and else its code plus 1."""
    return np.where(earlier >= 0, labellings[..., earlier] + 1, 0)


def _stretches(groups: np.ndarray) -> np.ndarray:
    """Cut each group of consecutive entries into equal stretches, and number those."""
    grouped = pd.Series(groups).groupby(groups)
    return (_N_STRETCHES * grouped.cumcount() // grouped.transform("size")).to_numpy()


def contexts(design: Design) -> dict[str, Callable[[np.ndarray], np.ndarray]]:
    """Return functions that give each trial a number for its context, under each labelling.

    In a block design the contexts are those of whole blocks, because a block has one label.
    """
    order = _in_time(design)
    leaders = order.index[~pd.Series(design.units[order.index]).duplicated()].to_numpy()
    runs = order["run"][leaders].to_numpy()
    if len(np.unique(runs)) == len(runs):  # each run is one block
        runs = np.zeros_like(runs)
    places = np.argsort(design.units[leaders])[design.units]
    last, before_last = (lag[places] for lag in _two_before(leaders, runs))
    stretch, count = _stretches(runs)[places], pd.Series(runs).groupby(runs).cumcount().to_numpy()
    found = {
        f"label of the previous {design.unit}": lambda codes: _label_at(codes, last),
        f"labels of the two previous {design.unit}s": lambda codes: (
            _label_at(codes, last) * (design.n_classes + 1) + _label_at(codes, before_last)
        ),
        "time in the run": lambda codes: np.broadcast_to(stretch, codes.shape),
    }
    if np.ptp(runs):
        source = "place in the run, compared with the other runs"
        found[source] = lambda codes: np.broadcast_to(count[places], codes.shape)
    return found


def without_history(features: np.ndarray, design: Design) -> np.ndarray:
    """Take out of each trial's features what the labels of the two trials before it explain.

    Otherwise the lingering response to the previous trial would predict the label whenever the
    order does. That is a finding about the order, which the ``sequence`` control reports.
    """
    order = _in_time(design)
    places = np.argsort(order.index)
    lags = [lag[places] for lag in _two_before(order.index.to_numpy(), order["run"].to_numpy())]
    history = np.hstack(
        [np.eye(design.n_classes + 1)[_label_at(design.codes, lag)] for lag in lags]
    )
    fit = np.linalg.pinv(history)

    labels = np.eye(design.n_classes)[design.codes]
    unexplained = (labels - history @ (fit @ labels)).var(axis=0).sum() / labels.var(axis=0).sum()
    if design.unit != "trial" or 1 - unexplained > _MOST_EXPLAINED:
        raise NotCheckedError(
            "The label nearly always follows from the previous trial, so this cannot be told "
            "apart from the response to that trial."
        )
    flat = np.ma.masked_invalid(features.reshape(len(features), -1))
    flat = (flat - flat.mean(axis=0)).filled(0)
    return (flat - history @ (fit @ flat)).reshape(features.shape)
