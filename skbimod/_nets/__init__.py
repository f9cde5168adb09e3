"""Torch modules and their skorch classifiers. Nothing else in the package imports torch."""

from ._cnn import BimodalCNNClassifier, UnimodalCNNClassifier
from ._custom import PairedNetClassifier
from ._dense import DenseClassifier
from ._recurrent import RecurrentCNNClassifier

__all__ = [
    "BimodalCNNClassifier",
    "DenseClassifier",
    "PairedNetClassifier",
    "RecurrentCNNClassifier",
    "UnimodalCNNClassifier",
]
