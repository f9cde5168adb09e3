"""The decoder, its views and its stored format."""

from ._file import load_model, save_model
from ._hybrid import HybridClassifier
from ._relabel import (
    Relabelling,
    is_linear_in_labels,
    relabelled_by_modality,
)
from ._ridge import RidgeLDA, held_out_decisions
from ._views import View, available_views, built_in_views, own_views, view_entries

__all__ = [
    "HybridClassifier",
    "Relabelling",
    "RidgeLDA",
    "View",
    "available_views",
    "built_in_views",
    "held_out_decisions",
    "is_linear_in_labels",
    "load_model",
    "own_views",
    "relabelled_by_modality",
    "save_model",
    "view_entries",
]
