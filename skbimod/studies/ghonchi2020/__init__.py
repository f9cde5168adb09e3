"""Ghonchi et al. (2020): short films of the scalp, with a recurrent convolutional network.

Ghonchi, Fateh, Abolghasemi, Ferdowsi and Rezvani, doi:10.1049/iet-spr.2019.0297.
"""

from ._figures import figures
from ._method import pairing, pipeline
from ._run import run
from ._simulate import N_SUBJECTS as N_SUBJECTS
from ._simulate import simulate

__all__ = ["figures", "pairing", "pipeline", "run", "simulate"]
