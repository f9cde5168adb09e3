"""Look-up of the nearest time, which readers and marker matching share."""

import numpy as np


def nearest(times: np.ndarray, queries: np.ndarray) -> np.ndarray:
    """Return the index of the sorted time that is closest to each query."""
    return np.searchsorted((times[1:] + times[:-1]) / 2, queries)
