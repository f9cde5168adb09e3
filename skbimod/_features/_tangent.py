"""``TangentVectors``."""

from functools import lru_cache
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags, gen_batches
from sklearn.utils.validation import check_is_fitted

_BATCH = 128  # matrices at a time, so that the temporary copies stay small


def _check_matrices(X: Any) -> np.ndarray:
    shape: tuple[int, ...] = getattr(X, "shape", ())
    if len(shape) != 3 or shape[1] != shape[2]:
        raise ValueError(
            "X must be covariance matrices of shape (n_trials, n_channels, n_channels); got "
            f"{type(X).__name__} of shape {shape}. Put EEGCovariances before this step."
        )
    return np.asarray(X, dtype=float)


def _eigen(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = np.linalg.eigh(matrices)
    if not (values > 0).all():
        raise ValueError(
            "A covariance matrix is not positive definite. Shrink it, as EEGCovariances does."
        )
    return values, vectors


@lru_cache(maxsize=16)  # for one live trial, this would be half the work
def _inverse_root(matrix: bytes, size: int) -> np.ndarray:
    values, vectors = _eigen(np.frombuffer(matrix).reshape(size, size))
    return (vectors / np.sqrt(values)) @ vectors.T


class TangentVectors(TransformerMixin, BaseEstimator):
    r"""Turn covariance matrices into features that suit a linear classifier.

    A matrix :math:`C` becomes the upper triangle of :math:`\log(R^{-1/2} C R^{-1/2})`, as in
    pyRiemann's ``TangentSpace``. The reference :math:`R` is the mean of the training matrices
    after each is scaled to the same trace, so a trial with an artefact cannot dominate it.
    This needs one eigendecomposition per trial, where the Riemannian mean needs many, and it
    does not load PyTorch, as pyRiemann does.

    Attributes
    ----------
    reference_ : ndarray of shape (n_channels, n_channels)
        The reference matrix.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from skbimod import EEGCovariances, TangentVectors
    >>> from skbimod.datasets import simulate_trials
    >>> X, y = simulate_trials(n_trials=10, n_eeg_channels=8, random_state=0)
    >>> make_pipeline(EEGCovariances((8, 13)), TangentVectors()).fit_transform(X).shape
    (10, 36)
    """

    ignores_labels = True

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the reference matrix.

        Parameters
        ----------
        X : ndarray of shape (n_trials, n_channels, n_channels)
            Positive definite matrices.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted transformer.
        """
        matrices = _check_matrices(X)
        traces = np.einsum("nii->n", matrices)
        self.reference_ = np.tensordot(np.median(traces) / traces, matrices, 1) / len(traces)
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Map each matrix to its tangent vector.

        Parameters
        ----------
        X : ndarray of shape (n_trials, n_channels, n_channels)
            Positive definite matrices.

        Returns
        -------
        ndarray of shape (n_trials, n_channels * (n_channels + 1) / 2)
            The tangent vectors.
        """
        check_is_fitted(self)
        matrices, size = _check_matrices(X), len(self.reference_)
        if matrices.shape[1] != size:
            raise ValueError(f"X has {matrices.shape[1]} channels, but had {size} at fit.")
        whitener = _inverse_root(self.reference_.tobytes(), size)
        rows, columns = np.triu_indices(size)
        features = np.empty((len(matrices), len(rows)))
        for batch in gen_batches(len(matrices), _BATCH):
            values, vectors = _eigen(whitener @ matrices[batch] @ whitener)
            logarithms = (vectors * np.log(values)[:, None]) @ vectors.swapaxes(1, 2)
            features[batch] = logarithms[:, rows, columns]
        features[:, rows != columns] *= np.sqrt(2)  # each stands for two entries
        return features

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the features by the row and the column of the matrix, as in ``tangent_0_1``.

        Parameters
        ----------
        input_features : None
            Ignored.

        Returns
        -------
        ndarray of shape (n_features,)
            The names.
        """
        check_is_fitted(self)
        pairs = np.transpose(np.triu_indices(len(self.reference_)))
        return np.array([f"tangent_{row}_{column}" for row, column in pairs], dtype=object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        return tags
