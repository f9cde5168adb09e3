"""The default decoder and its stored format."""

from ._file import load_model, save_model
from ._hybrid import HybridClassifier

__all__ = ["HybridClassifier", "load_model", "save_model"]
