"""Chiarelli et al. (2018): left and right imagery each second, with a deep dense network.

Chiarelli, Croce, Merla and Zappasodi, doi:10.1088/1741-2552/aaaf82.
"""

from ._method import STUDY, pairing, pipeline, simulate
from ._results import figures
from ._run import run

N_SUBJECTS = STUDY.n_subjects

__all__ = ["figures", "pairing", "pipeline", "run", "simulate"]
