"""The decoder, its views and its stored format."""

from ._file import load_model, save_model
from ._hybrid import HybridClassifier
from ._relabel import is_linear_in_labels, relabelled_probabilities
from ._ridge import RidgeLDA, held_out_decisions
from ._views import RHYTHMS, VIEWS, View, available_views, built_in_views

__all__ = [
    "RHYTHMS",
    "VIEWS",
    "HybridClassifier",
    "RidgeLDA",
    "View",
    "available_views",
    "built_in_views",
    "held_out_decisions",
    "is_linear_in_labels",
    "load_model",
    "relabelled_probabilities",
    "save_model",
]
