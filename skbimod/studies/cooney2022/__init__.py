"""Cooney et al. (2022): four words from raw signals, with a convolutional net for each modality.

Cooney, Folli and Coyle, doi:10.1109/TBME.2021.3132861.
"""

from ._method import STUDY, pairing, param_grid, pipeline, search, simulate
from ._results import figures
from ._run import run

N_SUBJECTS = STUDY.n_subjects

__all__ = ["figures", "pairing", "param_grid", "pipeline", "run", "search", "simulate"]
