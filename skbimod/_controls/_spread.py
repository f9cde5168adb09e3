"""Recognising a brain response that has spread to a control, in space or in time.

These checks use the true labels, but they can only withdraw a flag or a credit, never give one.
"""

import numpy as np
import pandas as pd

from .._splitting import Design

# A class difference counts as real when its sum of squares is this many times that of noise.
_NOISE_MARGIN = 3.0
# A source is elsewhere when its sum of squares there is this many times larger.
_ELSEWHERE_RATIO = 2.0
# Zero-phase filters put a copy of the response before it: inverted for a high-pass filter, and
# upright but much smaller for a low-pass filter. These are the limits of its relative size.
_COPY_SIZES = (-0.8, 0.25)
_COPY_LIKENESS = 0.4  # the least correlation between the patterns of a response and its copy


def _class_effects(values: np.ndarray, design: Design) -> tuple[np.ndarray, np.ndarray]:
    """Return each class mean's scaled distance from the grand mean, and the noise variance.

    Without a class effect, the squared distances sum to about the noise variance.
    """
    units = design.observations
    table = pd.DataFrame(values.reshape(len(values), -1), dtype=float)
    table -= table.groupby(design.tasks).transform("mean")  # people differ far more than classes
    values = table.fillna(0).groupby(units).mean().to_numpy().reshape(-1, *values.shape[1:])
    codes = design.codes[np.unique(units, return_index=True)[1]]
    counts = np.bincount(codes)
    means = np.stack([values[codes == code].mean(axis=0) for code in range(len(counts))])
    effects = (means.T * np.sqrt(counts / (len(counts) - 1))).T
    return effects, (values - means[codes]).var(axis=0)


def _channel_squares(values: np.ndarray, design: Design) -> tuple[np.ndarray, np.ndarray]:
    """Return each channel's sum of squares between the classes, and that expected of noise."""
    effects, noise = _class_effects(values, design)
    return (effects**2).sum(axis=(0, 2)), noise.sum(axis=1)


def differs(values: np.ndarray, design: Design) -> np.ndarray:
    """Mark the channels where the classes differ by more than noise explains."""
    squares, noise = _channel_squares(values, design)
    return squares > _NOISE_MARGIN * noise


def is_stronger_elsewhere(
    values: np.ndarray, here: np.ndarray, away: np.ndarray, design: Design
) -> bool:
    """Tell whether the classes differ more at an electrode ``away`` than at any ``here``.

    ``values`` has shape (n_trials, n_channels, n_values). An artefact is largest near its origin.
    """
    if not (here.any() and away.any()):
        return False
    squares, noise = _channel_squares(values, design)
    elsewhere = (squares - _NOISE_MARGIN * noise)[away].max()
    return bool(elsewhere > _ELSEWHERE_RATIO * max((squares - noise)[here].max(), 0))


def is_copy_of_response(early: np.ndarray, later: np.ndarray, design: Design) -> bool:
    """Tell whether an early class difference is a small copy of a clearer one that follows it.

    ``early`` has shape (n_trials, n_channels, 1) and ``later`` (n_trials, n_channels, n_bins).
    """
    effects, noise = _class_effects(np.concatenate([early, later], axis=2), design)
    spread = np.sqrt(np.where(noise > 0, noise, np.inf))
    clarity = ((effects / spread) ** 2).sum(axis=(0, 1))
    patterns = (effects / spread[:, :1]).reshape(-1, effects.shape[2])
    products, squares = patterns[:, 0] @ patterns, (patterns**2).sum(axis=0)
    alike = np.abs(products) > _COPY_LIKENESS * np.sqrt(squares * squares[0])
    small = (products > _COPY_SIZES[0] * squares) & (products < _COPY_SIZES[1] * squares)
    return bool((alike & small & (clarity > clarity[0])).any())
