"""What all the networks share: a skorch classifier that behaves as scikit-learn's do."""

import copy
import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted
from skorch import NeuralNetClassifier
from skorch.callbacks import EpochTimer, PrintLog
from skorch.history import History
from skorch.utils import TeeGenerator
from torch import nn

from .._trials import PairedTrials, check_labels, check_trials, listing
from ._adam import FusedAdam
from ._batches import Rows, Standardizer
from ._checks import check_counts, check_range
from ._runtime import check_device, seeded_torch, torch_threads

_CPU = torch.device("cpu")


class Network(NeuralNetClassifier):
    """The base of the classifiers.

    A subclass builds its module in ``_build``. It may also change how ``X`` is read (``_read``),
    how gradients are found (``train_step_single``) and when training ends (``_train``).
    """

    # skorch takes any attribute for a parameter and rebuilds the module in set_params.
    get_params = BaseEstimator.get_params
    set_params = BaseEstimator.set_params
    get_metadata_routing = BaseEstimator.get_metadata_routing
    _get_param_names = vars(BaseEstimator)["_get_param_names"]
    __repr__ = BaseEstimator.__repr__
    __setattr__ = object.__setattr__
    __delattr__ = object.__delattr__

    # Options of skorch's constructor that its callbacks and its load_params read.
    use_caching = "auto"
    torch_load_kwargs = None

    module_: Any

    def __init__(
        self,
        *,
        lr: float,
        batch_size: int,
        max_epochs: int,
        max_steps: int | None,
        callbacks: list | None,
        random_state: Any,
        device: str,
        n_threads: int | None,
        verbose: int,
    ) -> None:
        self.lr = lr
        self.batch_size = batch_size
        self.max_epochs = max_epochs
        self.max_steps = max_steps
        self.callbacks = callbacks
        self.random_state = random_state
        self.device = device
        self.n_threads = n_threads
        self.verbose = verbose

    def fit(self, X: Any, y: ArrayLike) -> Self:
        """Train from new weights.

        Parameters
        ----------
        X : PairedTrials
            The training trials, or whatever else the class accepts.
        y : array-like of shape (n_trials,)
            Their labels.

        Returns
        -------
        self
            The fitted network.
        """
        self.__dict__.pop("module_", None)
        return self.partial_fit(X, y)

    def partial_fit(self, X: Any, y: ArrayLike, classes: ArrayLike | None = None) -> Self:
        """Train on from the present weights, for up to ``max_epochs`` and ``max_steps`` more.

        Parameters
        ----------
        X : PairedTrials
            The training trials, or whatever else the class accepts. The first call sets the
            scale of each channel.
        y : array-like of shape (n_trials,)
            Their labels.
        classes : array-like of shape (n_classes,), optional
            All labels, if the first call's ``y`` lacks some.

        Returns
        -------
        self
            The fitted network.
        """
        self._check_params()
        first = not self.initialized_
        rows = self._read(X, reset=first)
        labels = check_labels(y, len(rows))
        if first:
            self._classes = np.unique(labels if classes is None else classes)
            if len(self._classes) < 2:
                raise ValueError(f"y has only one class, {labels[0]}; a network needs two or more.")
        rows.y = self._encode(labels)
        try:
            with torch_threads(self.n_threads):
                if first:
                    self.initialize()
                self._move(check_device(self.device))
                self._last_step = self.n_steps_ + (self.max_steps or math.inf)
                self.notify("on_train_begin", X=X, y=y)
                # KeyboardInterrupt is how a skorch callback ends training. With no callback it
                # is the user's Ctrl-C, and must stop the whole search.
                with suppress(*[KeyboardInterrupt] if self.callbacks else []):
                    self._train(X, rows)
                self.notify("on_train_end", X=X, y=y)
        except BaseException:
            if first:
                self.__dict__.pop("module_", None)
            raise
        self.optimizer_.zero_grad()
        self.module_.eval()
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """Give the probability of each class.

        Parameters
        ----------
        X : PairedTrials
            Input of the kind given to ``fit``, with the same channels, rates and lengths.

        Returns
        -------
        ndarray of shape (n_trials, n_classes)
            The columns follow ``classes_``.
        """
        check_is_fitted(self)
        self._move(check_device(self.device, fall_back=True))
        with torch_threads(self.n_threads):
            probabilities = self.forward(X).detach().double().softmax(dim=1).numpy()
        if not np.isfinite(probabilities).all():
            raise ValueError("The network's output is not finite. Scale the input, or lower lr.")
        return probabilities

    def predict(self, X: Any) -> np.ndarray:
        """Give the most probable label.

        Parameters
        ----------
        X : PairedTrials
            Input of the kind given to ``fit``, with the same channels, rates and lengths.

        Returns
        -------
        ndarray of shape (n_trials,)
            The labels.
        """
        codes = self.predict_proba(X).argmax(axis=1)
        # Scoring callbacks pass the training data set, whose targets are class numbers.
        return codes if isinstance(X, Rows) else self._classes[codes]

    @property
    def classes_(self) -> np.ndarray:
        """The labels, sorted."""
        check_is_fitted(self)
        return self._classes

    @property
    def initialized_(self) -> bool:
        """Whether the module has been built."""
        return "module_" in vars(self)

    def __sklearn_is_fitted__(self) -> bool:
        return self.initialized_

    def __getstate__(self) -> dict[str, Any]:
        if self.initialized_ and self._device != _CPU:
            twin = object.__new__(type(self))
            twin.__dict__.update(copy.deepcopy(vars(self)))
            twin._move(_CPU)
            return twin.__dict__
        return dict(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)

    # skorch's hooks.

    def initialize(self) -> Self:
        """Build the module, optimiser, callbacks and history; ``fit`` calls this."""
        if "_classes" not in vars(self):
            raise ValueError("The network reads its sizes from the data. Call fit.")
        seed = self.random_state
        if isinstance(seed, np.random.RandomState | np.random.Generator):
            seed = int.from_bytes(seed.bytes(8))
        self._rng = np.random.default_rng(seed)
        with seeded_torch(self._rng, _CPU):
            self.module_ = self._build(len(self._classes))
        self._device = _CPU
        self.criterion_ = nn.CrossEntropyLoss()
        self.optimizer_ = FusedAdam(self.module_.parameters(), self.lr)
        self.history_ = History()
        self.n_steps_ = 0
        self._best: dict[str, float] = {}
        return self.initialize_callbacks()

    def get_default_callbacks(self) -> list:
        """Give the callbacks that run besides the user's: none, unless ``verbose``."""
        return [("epoch_timer", EpochTimer()), ("print_log", PrintLog())] if self.verbose else []

    def get_all_learnable_params(self) -> Iterator[tuple[str, nn.Parameter]]:
        """Yield the module's parameters with their names."""
        yield from self.module_.named_parameters()

    def get_dataset(self, X: Any, y: None = None) -> Rows:
        """Check ``X`` against what ``fit`` saw, and wrap it for reading in batches."""
        check_is_fitted(self)
        return X if isinstance(X, Rows) else self._read(X, reset=False)

    def get_iterator(self, dataset: Rows, training: bool = False) -> Iterator[tuple]:
        """Give one pass of batches, shuffled for training."""
        return dataset.batches(self.batch_size, self._rng if training else None)

    def infer(self, x: Any) -> torch.Tensor:
        """Give the module's logits for one batch of inputs."""
        inputs = x if isinstance(x, tuple) else (x,)
        return self.module_(*(part if part is None else part.to(self._device) for part in inputs))

    def get_loss(self, y_pred: torch.Tensor, y_true: Any, *args: Any, **kwargs: Any) -> Any:
        """Give the mean cross-entropy of logits against class numbers."""
        return self.criterion_(y_pred, torch.as_tensor(y_true, device=y_pred.device))

    def train_step_single(self, batch: tuple) -> dict[str, Any]:
        """Find the loss of one batch, and leave its gradients on the parameters."""
        self.optimizer_.zero_grad()
        logits = self.infer(batch[0])
        loss = self.get_loss(logits, batch[1])
        loss.backward()
        return {"loss": loss.detach(), "y_pred": logits.detach()}

    def train_step(self, batch: tuple) -> dict[str, Any]:
        """Take one optimiser step."""
        if not self.module_.training:
            self.module_.train()
        step = self.train_step_single(batch)
        if not math.isfinite(step["loss"]):
            raise ValueError(
                f"The training loss is not finite ({float(step['loss'])}) at step "
                f"{self.n_steps_ + 1}. Scale the input, or lower lr (now {self.lr:g})."
            )
        if self.callbacks_:
            named = TeeGenerator(self.get_all_learnable_params())
            self.notify("on_grad_computed", named_parameters=named, batch=batch, training=True)
        self.optimizer_.step()
        self.n_steps_ += 1
        return step

    def evaluation_step(self, batch: tuple, training: bool = False) -> torch.Tensor:
        """Give the logits of one batch."""
        self.module_.train(training)
        with torch.set_grad_enabled(training):
            return self.infer(batch[0])

    def validation_step(self, batch: tuple) -> dict[str, Any]:
        """Find the loss of one batch without learning from it."""
        logits = self.evaluation_step(batch)
        return {"loss": self.get_loss(logits, batch[1]), "y_pred": logits}

    # What subclasses change.

    def _check_params(self) -> None:
        check_counts(self, "batch_size", "max_epochs")
        check_counts(self, "max_steps", "n_threads", optional=True)
        check_range(self, "lr", zero=False)

    def _build(self, n_classes: int) -> nn.Module:
        raise NotImplementedError

    def _modalities(self, trials: PairedTrials) -> tuple[str, ...]:
        """Name the modalities to learn from."""
        return trials.modalities

    def _arrange(self, batch: dict[str, np.ndarray]) -> Any:
        """Turn each modality's standardised batch into the module's input."""
        return tuple(torch.from_numpy(data) for data in batch.values())

    def _read(self, X: Any, *, reset: bool) -> Rows:
        """Check ``X`` and wrap it; with ``reset``, first learn its shapes and scales."""
        trials = check_trials(X)
        if reset:
            self._standardizer = Standardizer(trials, self._modalities(trials))
        return self._standardizer.rows(trials, self._arrange)

    def _train(self, X: Any, rows: Rows) -> None:
        for _ in self._epochs(rows, self.max_epochs):
            pass

    # The loop.

    def _encode(self, labels: np.ndarray) -> np.ndarray:
        if not (known := np.isin(labels, self._classes)).all():
            raise ValueError(
                f"y holds {listing(np.unique(labels[~known]))}, but the classes are "
                f"{listing(self._classes)}. Give all classes to the first partial_fit."
            )
        return np.searchsorted(self._classes, labels).astype(np.int64)

    def _move(self, device: torch.device) -> None:
        if device != self._device:
            self.module_.to(device)
            self.optimizer_.to(device)
            self._device = device

    def _epochs(self, train: Rows, n_epochs: int, valid: Rows | None = None) -> Iterator[dict]:
        """Train until the epochs or the steps run out, yielding each epoch's row of history."""
        datasets = {"dataset_train": train, "dataset_valid": valid}
        for _ in range(n_epochs):
            if self.n_steps_ >= self._last_step:
                return
            self.notify("on_epoch_begin", **datasets)
            record = self.history_[-1]
            self._run_pass(train, record, training=True)
            if valid is not None:
                self._run_pass(valid, record, training=False)
            self.notify("on_epoch_end", **datasets)
            yield record

    def _run_pass(self, rows: Rows, record: dict[str, Any], *, training: bool) -> None:
        """Go once through the rows, and write the history that skorch's callbacks read."""
        prefix = "train" if training else "valid"
        take_step = self.train_step if training else self.validation_step
        total = n_correct = n_rows = n_batches = 0
        for batch in self.get_iterator(rows, training):
            self.notify("on_batch_begin", batch=batch, training=training)
            step = take_step(batch)
            loss, size = step["loss"].item(), len(batch[1])
            record["batches"][-1].update({f"{prefix}_loss": loss, f"{prefix}_batch_size": size})
            self.notify("on_batch_end", batch=batch, training=training, **step)
            total, n_rows, n_batches = total + loss * size, n_rows + size, n_batches + 1
            if not training:
                n_correct += int((step["y_pred"].argmax(dim=1).cpu() == batch[1]).sum())
            elif self.n_steps_ >= self._last_step:
                break
        record[f"{prefix}_batch_count"] = n_batches
        self._record(record, f"{prefix}_loss", total / n_rows, sign=-1)
        if not training:
            self._record(record, "valid_acc", n_correct / n_rows, sign=1)

    def _record(self, record: dict[str, Any], name: str, value: float, sign: int) -> None:
        """Write a score, and whether it is the best so far."""
        record[name] = value
        record[f"{name}_best"] = sign * value > self._best.get(name, -math.inf)
        if record[f"{name}_best"]:
            self._best[name] = sign * value
