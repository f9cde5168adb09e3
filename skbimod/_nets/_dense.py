"""``DenseClassifier``."""

import copy
import math
from collections.abc import Iterator, Sequence
from typing import Any, Literal

import mne
import numpy as np
import torch
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._trials import PairedTrials
from ._base import Network
from ._batches import Rows
from ._checks import check_counts, check_option, check_range, check_sizes
from ._perceptron import Perceptron


def _holds_signals(X: Any) -> bool:
    first = X[0] if isinstance(X, list | tuple) and X else X  # scikit-learn splits Epochs to lists
    return isinstance(first, PairedTrials | mne.BaseEpochs)


class DenseClassifier(Network):
    """A multilayer perceptron with ReLU units, trained by Adam.

    It takes a feature matrix, which it does not scale, or :class:`PairedTrials`, whose channels
    it standardises and flattens. The defaults follow
    :class:`~sklearn.neural_network.MLPClassifier`: its initial weights, its stopping rule and its
    loss, the mean cross-entropy of a batch of ``n`` rows plus ``alpha * sum(W**2) / (2 * n)``.

    Parameters
    ----------
    hidden_layer_sizes : sequence of int, default=(200, 20)
        The units in each hidden layer. The default is the network of Hons et al. [1]_.
    alpha : float, default=1e-4
        The L2 penalty on the weights.
    dropout : float, default=0.0
        The probability of dropping a hidden unit in training.
    init : {"glorot", "truncated_normal"}, default="glorot"
        Glorot's uniform weights and biases, or normal weights of SD 0.1 cut at 2 SD with zero
        biases, as in Chiarelli et al. [2]_.
    lr : float, default=1e-3
        Adam's learning rate.
    batch_size : int, default=200
        The rows in one step.
    max_epochs : int, default=200
        The most passes over the data.
    tol : float or None, default=1e-4
        The fall in training loss that counts as progress. None never stops early.
    n_iter_no_change : int, default=10
        Stop after more than this many epochs in a row without progress.
    max_steps : int, optional
        The most optimiser steps.
    snapshot_every : int, optional
        Keep a copy of the weights after every so many steps, for :meth:`staged_predict`.
    callbacks : list of skorch.callbacks.Callback, optional
        Called during training.
    random_state : int, optional
        Fixes the initial weights, the shuffling and the dropout.
    device : str, default="cpu"
        Where torch computes.
    n_threads : int or None, default=1
        Torch's threads while this network runs; None leaves torch's setting.
    verbose : int, default=0
        Print a line an epoch if positive.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels.
    module_ : torch.nn.Module
        The trained network, which gives logits.
    history_ : skorch.history.History
        A row an epoch; also available as ``history``.
    n_iter_ : int
        The epochs run.
    n_steps_ : int
        The optimiser steps taken.
    n_features_in_ : int
        The number of inputs.

    References
    ----------
    .. [1] Hons, Kober, Wriessnegger and Wood (2026), doi:10.3389/fnrgo.2026.1696865.
    .. [2] Chiarelli, Croce, Merla and Zappasodi (2018), doi:10.1088/1741-2552/aaaf82.

    Examples
    --------
    >>> from skbimod import DenseClassifier
    >>> X, y = [[0, 0], [0, 1], [1, 0], [1, 1]], ["same", "differ", "differ", "same"]
    >>> DenseClassifier(random_state=0).fit(X, y).predict([[1, 1], [0, 1]]).tolist()
    ['same', 'differ']

    Chiarelli's network, with the weights kept at every 500th step:

    >>> net = DenseClassifier(
    ...     (64, 32, 16, 8), alpha=0, dropout=0.25, init="truncated_normal", lr=1e-4,
    ...     batch_size=90, max_epochs=2000, max_steps=2000, tol=None, snapshot_every=500,
    ... )
    >>> [step for step, labels in net.fit(X, y).staged_predict(X)]
    [500, 1000, 1500, 2000]
    """

    def __init__(
        self,
        hidden_layer_sizes: Sequence[int] = (200, 20),
        *,
        alpha: float = 1e-4,
        dropout: float = 0.0,
        init: Literal["glorot", "truncated_normal"] = "glorot",
        lr: float = 1e-3,
        batch_size: int = 200,
        max_epochs: int = 200,
        tol: float | None = 1e-4,
        n_iter_no_change: int = 10,
        max_steps: int | None = None,
        snapshot_every: int | None = None,
        callbacks: list | None = None,
        random_state: Any = None,
        device: str = "cpu",
        n_threads: int | None = 1,
        verbose: int = 0,
    ) -> None:
        super().__init__(
            lr=lr,
            batch_size=batch_size,
            max_epochs=max_epochs,
            max_steps=max_steps,
            callbacks=callbacks,
            random_state=random_state,
            device=device,
            n_threads=n_threads,
            verbose=verbose,
        )
        self.hidden_layer_sizes = hidden_layer_sizes
        self.alpha = alpha
        self.dropout = dropout
        self.init = init
        self.tol = tol
        self.n_iter_no_change = n_iter_no_change
        self.snapshot_every = snapshot_every

    def staged_predict(self, X: Any) -> Iterator[tuple[int, np.ndarray]]:
        """Predict as the network would have at each snapshot, and at its last step.

        Parameters
        ----------
        X : array-like of shape (n_trials, n_features) or PairedTrials
            Input of the kind given to ``fit``.

        Yields
        ------
        step : int
            The optimiser steps taken until then.
        labels : ndarray of shape (n_trials,)
            The predictions.
        """
        check_is_fitted(self)
        if self.snapshot_every is None:
            raise ValueError("No weights were kept on the way. Set snapshot_every and fit again.")
        rows = self.get_dataset(X)
        earlier = copy.copy(self)
        earlier.module_ = copy.deepcopy(earlier.module_)
        for step, weights in self._snapshots.items():
            if step < self.n_steps_:
                earlier.module_.load_state_dict(weights)
                yield step, self._classes[earlier.predict(rows)]
        yield self.n_steps_, self._classes[self.predict(rows)]

    def train_step_single(self, batch: tuple) -> dict[str, Any]:
        """Find the penalised loss of one batch, and leave its gradients on the parameters."""
        x, y = batch[0].to(self._device), batch[1].to(self._device)
        loss, logits = self.module_.backpropagate(x, y, self.alpha)
        return {"loss": loss, "y_pred": logits}

    def train_step(self, batch: tuple) -> dict[str, Any]:
        """Take one optimiser step, and a snapshot if one is due."""
        step = super().train_step(batch)
        if self.snapshot_every and self.n_steps_ % self.snapshot_every == 0:
            self._snapshots[self.n_steps_] = {
                name: values.to("cpu", copy=True)
                for name, values in self.module_.state_dict().items()
            }
        return step

    def infer(self, x: torch.Tensor) -> torch.Tensor:
        """Return the logits for one batch."""
        # In single precision a row's result would depend a little on the rest of its batch.
        return super().infer(x.double() if self._device.type == "cpu" else x)

    @property
    def n_iter_(self) -> int:
        """The epochs run."""
        return len(self.history_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = True
        return tags

    def _check_params(self) -> None:
        super()._check_params()
        check_range(self, "alpha", *["tol"] * (self.tol is not None))
        check_range(self, "dropout", below=1)
        check_option(self, "init", ("glorot", "truncated_normal"))
        check_counts(self, "n_iter_no_change")
        check_counts(self, "snapshot_every", optional=True)

    def _read(self, X: Any, *, reset: bool) -> Rows:
        if reset:
            self._flattens = _holds_signals(X)
        elif _holds_signals(X) != self._flattens:
            kind = "PairedTrials" if self._flattens else "a feature matrix"
            raise ValueError(f"The network was fitted on {kind}; got {type(X).__name__}.")
        if not self._flattens:
            matrix = validate_data(self, X, dtype=np.float32, order="C", reset=reset)
            return Rows(lambda rows: torch.from_numpy(matrix.take(rows, axis=0)), len(matrix))
        rows = super()._read(X, reset=reset)
        if reset:
            self.n_features_in_ = sum(map(math.prod, self._standardizer.shapes.values()))
            self.__dict__.pop("feature_names_in_", None)
        return rows

    def _arrange(self, batch: dict[str, np.ndarray]) -> torch.Tensor:
        return torch.from_numpy(np.hstack([x.reshape(len(x), -1) for x in batch.values()]))

    def _build(self, n_classes: int) -> Perceptron:
        self._snapshots: dict[int, dict[str, torch.Tensor]] = {}
        sizes = [self.n_features_in_, *check_sizes(self, "hidden_layer_sizes"), n_classes]
        return Perceptron(sizes, self.dropout, self.init, self._rng)

    def _train(self, X: Any, rows: Rows) -> None:
        best, n_stalled = math.inf, 0
        for record in self._epochs(rows, self.max_epochs):
            loss = record["train_loss"]
            n_stalled = n_stalled + 1 if self.tol is not None and loss > best - self.tol else 0
            best = min(best, loss)
            if n_stalled > self.n_iter_no_change:
                break
