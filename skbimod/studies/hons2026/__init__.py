"""Hons et al. (2026): four phonemes from band power and haemoglobin means, with an MLP.

Hons, Kober, Wriessnegger and Wood, doi:10.3389/fnrgo.2026.1696865.
"""

from ._method import STUDY, pairing, param_grid, pipeline, search, simulate
from ._results import figures
from ._run import run

N_SUBJECTS = STUDY.n_subjects

__all__ = ["figures", "pairing", "param_grid", "pipeline", "run", "search", "simulate"]
