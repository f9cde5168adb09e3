"""Ghonchi et al. (2020): short films of the scalp, with a recurrent convolutional network.

Ghonchi, Fateh, Abolghasemi, Ferdowsi and Rezvani, doi:10.1049/iet-spr.2019.0297.
"""

from ._method import STUDY, pairing, pipeline, simulate
from ._results import figures
from ._run import run

N_SUBJECTS = STUDY.n_subjects

__all__ = ["figures", "pairing", "pipeline", "run", "simulate"]
