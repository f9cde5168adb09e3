"""Torch modules and their skorch classifiers. Nothing else in the package imports torch."""

from ._dense import DenseClassifier

__all__ = ["DenseClassifier"]
