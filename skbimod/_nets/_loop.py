"""What the networks add to skorch's training loop."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import Any, Self

import numpy as np
import torch
from sklearn import metrics
from skorch.callbacks import BatchScoring, Callback, EpochScoring
from skorch.history import History
from skorch.utils import multi_indexing, to_tensor

from ._batches import Batches, Rows, split_weights
from ._params import SkorchEstimator
from ._weights import weighted_loss

_DEFAULT_CALLBACKS = ("epoch_timer", "train_loss", "valid_loss", "valid_acc", "print_log")
_NEED_A_POSITIVE_LABEL = ("f1", "precision", "recall", "jaccard", "average_precision")


class StopTraining(KeyboardInterrupt):
    """A callback or an overridden hook has asked for all training to end."""


class _Finished(Exception):
    """The steps have run out, or the network's own stopping rule is met."""


class QuickHistory(History):
    """skorch's history, which otherwise copies all its rows each time that it records a value."""

    def __getitem__(self, i: Any) -> Any:
        return list.__getitem__(self, i) if isinstance(i, int) else super().__getitem__(i)


@dataclass
class Training:
    """What belongs to one call of ``fit``. A checkpoint stores ``progress``."""

    sample_weight: np.ndarray | None = None
    groups: Any = None
    sets_scale: bool = False
    recorder: Callback = field(default_factory=Callback)  # it runs after all other callbacks
    progress: dict[str, Any] = field(default_factory=lambda: {"epoch": 0, "finished": False})
    last_step: float = math.inf
    train: Any = None
    held: Any = None
    fast_step: Callable | None = None


class TrainingLoop(SkorchEstimator):
    """skorch's loop with a limit on the steps, weighted trials, any labels and quick batches."""

    _training: Training
    _rng: np.random.Generator
    _classes: np.ndarray
    _device: torch.device
    module_: Any

    def get_default_callbacks(self) -> list:
        """Return skorch's default callbacks, except those that would only cost time."""
        idle = set() if self.verbose else {"print_log"}
        holds_out = self.train_split or getattr(self, "validation_fraction", None)
        if not (holds_out or self._runs_user_code()):
            idle |= {"valid_loss", "valid_acc"}
        idle -= {key.partition("__")[0] for key in self.get_params_for("callbacks")}
        return [entry for entry in super().get_default_callbacks() if entry[0] not in idle]

    def initialize_callbacks(self) -> Self:
        """Build ``callbacks_``."""
        self.callbacks_: list = []
        if self.callbacks == "disable":
            return self
        super().initialize_callbacks()
        for key, value in self.get_params_for("callbacks").items():
            name = key.partition("__")[0]
            if name not in dict(self.callbacks_) and value is not None:
                raise ValueError(f"callbacks__{key} is set, but no callback is named {name!r}.")
        labels = self._classes.tolist()
        for _, callback in self.callbacks_:
            # These metrics take the label 1 as positive. Without one, that is the second label.
            name = getattr(callback, "scoring", None)
            if name in _NEED_A_POSITIVE_LABEL and len(labels) == 2 and 1 not in labels:
                method = "predict_proba" if name == "average_precision" else "predict"
                callback.scoring_ = metrics.make_scorer(
                    getattr(metrics, f"{name}_score"), response_method=method, pos_label=labels[1]
                )
        return self

    def notify(self, method_name: str, **cb_kwargs: Any) -> None:
        """Call a hook of the network and of every callback."""
        training, ends_epoch = self._training, method_name == "on_epoch_end"
        if method_name == "on_epoch_begin" and self._is_finished():
            raise _Finished
        for name, callback in [("net", self), *self.callbacks_]:
            arguments = cb_kwargs
            if method_name == "on_batch_end" and isinstance(callback, (BatchScoring, EpochScoring)):
                arguments = cb_kwargs | {"batch": self._to_score(cb_kwargs["batch"], callback)}
            elif ends_epoch and self._skips(callback):
                continue
            try:
                getattr(callback, method_name)(self, **arguments)
            except KeyboardInterrupt:
                # This is how the user's hooks end training. Anywhere else it is Ctrl-C,
                # which must stop a whole search rather than leave one fit half done.
                if name in _DEFAULT_CALLBACKS or not self._runs_user_code():
                    raise
                raise StopTraining from None
        if ends_epoch:
            training.progress["epoch"] += 1
            training.progress["finished"] = self._should_stop(self.history[-1], training.progress)
        getattr(training.recorder, method_name)(self, **cb_kwargs)

    def fit_loop(self, X: Any, y: Any = None, epochs: int | None = None, **fit_params: Any) -> Self:
        """Run skorch's loop for the epochs that remain."""
        progress = self._training.progress
        progress["n_epochs"] = self.max_epochs if epochs is None else epochs
        with suppress(_Finished):
            super().fit_loop(X, y, progress["n_epochs"] - progress["epoch"], **fit_params)
        progress.update(epoch=0, finished=False)
        return self

    def run_single_epoch(
        self, iterator: Any, training: bool, prefix: str, step_fn: Callable, **fit_params: Any
    ) -> None:
        """Go once through the batches, or as far as ``max_steps`` allows."""
        if training:
            step_fn = partial(self._take_step, self._training.fast_step or step_fn)
            if self._training.last_step < math.inf:
                iterator = islice(iterator, int(self._training.last_step - self.n_steps_))
        super().run_single_epoch(iterator, training, prefix, step_fn, **fit_params)

    def get_iterator(self, dataset: Any, training: bool = False) -> Iterable:
        """Return the batches. They come from a ``DataLoader`` only if one is configured."""
        name = "iterator_train" if training else "iterator_valid"
        loader, options = getattr(self, name), self.get_params_for(name)
        size = options.pop("batch_size", self.batch_size)
        size = len(dataset) if size == -1 else size
        if loader is torch.utils.data.DataLoader:
            if not options and isinstance(dataset, Rows):
                return Batches(dataset, size, self._rng if training else None)
            if not options.keys() & {"sampler", "batch_sampler"}:
                options.setdefault("shuffle", training)
        return loader(dataset, batch_size=size, **options)

    def infer(self, x: Any, **fit_params: Any) -> Any:
        """Return the module's output for one batch of inputs."""
        inputs = split_weights(x)[0]
        parts = inputs if isinstance(inputs, tuple | list) else [inputs]
        tensors = [part if part is None else to_tensor(part, self._device) for part in parts]
        return self.module_(*tensors, **fit_params)

    def get_loss(self, y_pred: Any, y_true: Any, X: Any = None, training: bool = False) -> Any:
        """Return the loss of one batch against class numbers, with its trials' weights."""
        if self._returns_probabilities():
            y_pred = torch.log(y_pred + torch.finfo(y_pred.dtype).eps)
        elif isinstance(self.criterion_, torch.nn.NLLLoss):
            y_pred = y_pred.log_softmax(dim=1)
        y_true = torch.as_tensor(y_true, device=self._device)
        return weighted_loss(self.criterion_, y_pred, y_true, split_weights(X)[1])

    def _take_step(self, step_fn: Callable, batch: tuple, **fit_params: Any) -> dict[str, Any]:
        step = step_fn(batch, **fit_params)
        self.__dict__["n_steps_"] += 1  # skorch's __setattr__ is slow
        if not math.isfinite(loss := step["loss"].item()):
            raise ValueError(
                f"The training loss is not finite ({loss}) at step {self.n_steps_}. "
                f"Scale the input, or lower lr (now {self.lr:g})."
            )
        return step

    def _is_finished(self) -> bool:
        return self._training.progress["finished"] or self.n_steps_ >= self._training.last_step

    def _to_score(self, batch: tuple, callback: Callback) -> tuple:
        """Return a batch as a scorer needs it: with the user's labels, as ``predict`` gives."""
        inputs, labels = batch[0], self._classes[batch[1].cpu().numpy()]
        if not (callback.use_caching if self.use_caching == "auto" else self.use_caching):
            inputs = Rows(partial(multi_indexing, split_weights(inputs)[0]), len(labels))
        return inputs, torch.from_numpy(labels) if labels.dtype.kind in "bif" else labels

    # What subclasses change.

    def _returns_probabilities(self) -> bool:
        """Say whether the module returns probabilities instead of logits."""
        return False

    def _skips(self, callback: Callback) -> bool:
        """Say whether this callback must miss the end of the present epoch."""
        return False

    def _should_stop(self, row: dict[str, Any], progress: dict[str, Any]) -> bool:
        """Apply the stopping rule to an epoch's row of history; ``progress`` is its memory."""
        return False
