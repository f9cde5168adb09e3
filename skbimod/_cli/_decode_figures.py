"""When and where the classes differ: the main figures of ``skbimod decode``, and their tables."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from .. import (
    Evaluation,
    PairedTrials,
    activation_patterns,
    decode_over_time,
    viz,
)
from .._report import Drawing
from ._decode_setup import Group

_WHEN = (
    "Accuracy over time. A small decoder is trained and tested anew in each window. The highest "
    "point was picked from many, so it is no held-out score. Bits per minute assume no pause "
    "between trials"
)
_WHERE = (
    "What the views with weight respond to. The maps use all trials, so they describe the decoder "
    "and test nothing"
)


def time_course(
    decoder: Any, X: PairedTrials, y: np.ndarray, result: Evaluation, **how: Any
) -> pd.DataFrame:
    """Decode over time, if the trials have an onset and the split does not leak."""
    locked_to_no_event = (X.log["reason"] == "every").any() or "window" in X.metadata
    if locked_to_no_event or result.audit.leaky:
        return pd.DataFrame()
    if getattr(decoder, "views", None) is None:  # one model per modality is too slow to repeat
        params = decoder.get_params()  # of the decoder, or of the pipeline that aligns for it
        decoder = clone(params.get("decoder", decoder))
        decoder.set_params(views="auto", align=params["align"])
    try:
        return decode_over_time(decoder, X, y, **how)
    except ValueError as error:  # the scores are still worth reporting
        result.notes.append(f"There is no time course. {error}")
        return pd.DataFrame()


def patterns_of(models: Mapping[Any, Any], groups: list[Group]) -> pd.DataFrame:
    """Stack the activation patterns of the saved decoders."""
    tables = {
        name: activation_patterns(models[name], trials, all_measures=len(groups) > 1)
        for name, trials, _ in groups
    }
    return pd.concat(tables, names=["subject"]).reset_index("subject")


def main_drawings(
    course: pd.DataFrame, patterns: pd.DataFrame, X: PairedTrials, result: Evaluation
) -> dict[str, Drawing]:
    """Return the figures of these two tables, by their captions."""
    drawings: dict[str, Drawing] = {}
    if len(course):
        drawings[_WHEN] = partial(viz.plot_time_course, course, title="When the classes differ")
    if "views" in result.tables:  # give the weights of the report's table, not a second set
        weights = result.tables["views"].groupby("view")["weight"].mean()
        patterns = patterns.assign(weight=patterns["view"].map(weights))
    drawings[_WHERE] = partial(viz.plot_patterns, patterns, X, title="Where the classes differ")
    return drawings


def figure_methods(course: pd.DataFrame) -> str:
    """Describe both figures for the Methods paragraph."""
    text = "Maps show activation patterns (Haufe et al., 2014) as correlations."
    if course.empty:
        return text
    length = (course["time"] - course["start"]).max()
    return (
        f"For the time course, a smaller decoder was cross-validated in windows of {length:.3g} s, "
        "and p values were corrected by the highest score of any window and modality under each "
        f"permutation of the labels. {text}"
    )
