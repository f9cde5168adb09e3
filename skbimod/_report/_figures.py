"""Which figures a report shows, and their images."""

import io
from collections.abc import Callable, Mapping
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from .. import viz
from .._fusion import View, built_in_views
from .._trials import PairedTrials, Window

Drawing = Callable[[], Figure | Mapping[str, Figure]]
Images = dict[str, bytes | str]  # a PNG image, or why there is none
DPI = 150
_LEADING_SHARE = 0.25  # of the EEG's weight, for a kind of view to get its own figure


def render(drawings: Mapping[str, Drawing]) -> Images:
    """Draw the figures, so that the signals can be let go."""
    images: Images = {}
    for name, draw in drawings.items():
        try:
            # Matplotlib would measure all tick labels many times, to place titles above them.
            with plt.rc_context({"axes.titley": 1.0}):
                drawn = draw()
        except ValueError as error:  # such as a map without positions
            images[name] = str(error)
            continue
        for title, figure in (drawn if isinstance(drawn, Mapping) else {name: drawn}).items():
            file = io.BytesIO()
            figure.set_dpi(DPI)
            # savefig would draw the figure twice.
            FigureCanvasAgg(figure).print_png(file, metadata={"Software": None})
            plt.close(figure)
            images[title] = file.getvalue()
    return images


def _leading_views(weights: pd.DataFrame | None, eeg_band: Window | None) -> dict[str, View]:
    """Find the heaviest EEG view of each kind that has a large share of the EEG's weight."""
    views = built_in_views(eeg_band)
    if weights is None or not (eeg := weights[weights["modality"] == "eeg"]).size:
        return {"rhythm": views["wideband"]}
    shares = eeg.groupby("view")["weight"].mean()
    kinds = shares.groupby(lambda name: views[name].kind)
    leading = kinds.idxmax()[kinds.sum() >= _LEADING_SHARE * shares.sum()]
    return {kind: views[name] for kind, name in leading.items()}


def response_drawings(
    X: PairedTrials, y: np.ndarray, weights: pd.DataFrame | None, eeg_band: Window | None
) -> dict[str, Drawing]:
    """Choose the figures of the class means that suit the views with the most weight."""
    drawings: dict[str, Drawing] = {}
    views = _leading_views(weights, eeg_band) if X.eeg is not None else {}
    if "evoked" in views:
        drawings["Evoked response of each class"] = partial(viz.plot_evoked, X, y)
    if "narrowband" in views:
        drawings["Spectrum of each class"] = partial(viz.plot_spectrum, X, y)
    if "rhythm" in views and (band := views["rhythm"].band):
        drawings["EEG band power over time"] = partial(viz.plot_erd, X, y, band=band)
    if X.fnirs is not None:
        drawings["Haemoglobin over time"] = partial(viz.plot_haemoglobin, X, y)
    return drawings


def quality_drawings(X: PairedTrials) -> dict[str, Drawing]:
    """Choose the figures that show whether the recordings are sound."""
    drawings: dict[str, Drawing] = {}
    if len(X.quality):
        drawings["Signal quality"] = partial(viz.plot_quality, X)
    if len(X.modalities) == 2 and "fnirs_onset" in X.metadata:
        drawings["Clock fit"] = partial(viz.plot_clock, X)
    return drawings
