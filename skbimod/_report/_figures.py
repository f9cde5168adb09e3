"""Which figures a report shows, and their images."""

import io
from collections.abc import Callable, Mapping
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .. import viz
from .._fusion import RHYTHMS
from .._trials import PairedTrials

Drawing = Callable[[], Figure | Mapping[str, Figure]]
Images = dict[str, bytes | str]  # a PNG image, or why there is none
DPI = 150
_LEADING_SHARE = 0.25


def render(drawings: Mapping[str, Drawing]) -> Images:
    """Draw the figures, so that the signals can be let go."""
    images: Images = {}
    for name, draw in drawings.items():
        try:
            drawn = draw()
        except ValueError as error:  # such as a map without positions
            images[name] = str(error)
            continue
        for title, figure in (drawn if isinstance(drawn, Mapping) else {name: drawn}).items():
            file = io.BytesIO()
            figure.savefig(file, format="png", dpi=DPI, metadata={"Software": None})
            plt.close(figure)
            images[title] = file.getvalue()
    return images


def _kind(view: str) -> str:
    return "rhythm" if view in RHYTHMS else "evoked" if view.endswith("evoked") else view


def leading_views(views: pd.DataFrame | None) -> list[str]:
    """List the best EEG view of each kind that has a large share of the EEG's weight."""
    if views is None or not (eeg := views[views["modality"] == "eeg"]).size:
        return []
    weights = eeg.groupby("view")["weight"].mean().sort_values(ascending=False, kind="stable")
    kinds = weights.groupby(_kind, sort=False)
    return kinds.idxmax()[kinds.sum() >= _LEADING_SHARE * weights.sum()].tolist()


def signal_drawings(
    X: PairedTrials, y: np.ndarray, views: list[str], band: tuple[float, float] | None
) -> dict[str, Drawing]:
    """Choose the figures of the signals that suit the leading views."""
    drawings: dict[str, Drawing] = {}
    if "evoked" in map(_kind, views):
        drawings["Evoked response of each class"] = partial(viz.plot_evoked, X, y)
    if "narrowband" in views:
        drawings["Spectrum of each class"] = partial(viz.plot_spectrum, X, y)
    if X.eeg is not None and (band or not views):
        rhythm = band or RHYTHMS["wideband"]
        drawings["EEG band power over time"] = partial(viz.plot_erd, X, y, band=rhythm)
    if X.fnirs is not None:
        drawings["Haemoglobin over time"] = partial(viz.plot_haemoglobin, X, y)
    if len(X.modalities) == 2 and "fnirs_onset" in X.metadata:
        drawings["Clock fit"] = partial(viz.plot_clock, X)
    return drawings
