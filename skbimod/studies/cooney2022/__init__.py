"""Cooney et al. (2022): four words from raw signals, with a convolutional net for each modality.

Cooney, Folli and Coyle, doi:10.1109/TBME.2021.3132861.
"""

from ._figures import figures
from ._method import pairing, param_grid, pipeline, search
from ._run import run
from ._simulate import N_SUBJECTS as N_SUBJECTS
from ._simulate import simulate

__all__ = ["figures", "pairing", "param_grid", "pipeline", "run", "search", "simulate"]
