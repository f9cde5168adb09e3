"""Chiarelli et al. (2018): left and right imagery each second, with a deep dense network.

Chiarelli, Croce, Merla and Zappasodi, doi:10.1088/1741-2552/aaaf82.
"""

from ._figures import figures
from ._method import pairing, pipeline
from ._run import run
from ._simulate import N_SUBJECTS as N_SUBJECTS
from ._simulate import simulate

__all__ = ["figures", "pairing", "pipeline", "run", "simulate"]
