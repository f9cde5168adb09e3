"""skorch's training loop, with little cost a step."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from skorch import NeuralNetClassifier
from skorch.callbacks import EpochTimer, PrintLog
from skorch.history import History
from skorch.utils import TeeGenerator
from torch import nn

from ._adam import FusedAdam
from ._batches import Rows
from ._runtime import CPU


class StopTraining(Exception):
    """A callback has asked for training to end."""


class TrainingLoop(NeuralNetClassifier):
    """skorch's hooks and history, for data in memory and a module that gives logits."""

    # Options of skorch's constructor that its callbacks and its load_params read.
    use_caching = "auto"
    torch_load_kwargs = None

    module_: Any
    _rng: np.random.Generator
    _last_step: float

    def _start(self, module: nn.Module) -> None:
        """Set up the training of a new module."""
        self.module_ = module
        self.criterion_ = nn.CrossEntropyLoss()
        self.optimizer_ = FusedAdam(module.parameters(), self.lr)
        self.history_ = History()
        self.n_steps_ = 0
        self._device = CPU
        self._best: dict[str, float] = {}

    def notify(self, method_name: str, **cb_kwargs: Any) -> None:
        """Call a hook of the network and of every callback."""
        getattr(self, method_name)(self, **cb_kwargs)
        for _, callback in self.callbacks_:
            try:
                getattr(callback, method_name)(self, **cb_kwargs)
            except KeyboardInterrupt:
                # This is how a callback ends training. Anywhere else it is the user's Ctrl-C,
                # which must stop a whole search rather than leave one fit half done.
                raise StopTraining from None

    def get_default_callbacks(self) -> list:
        """Return the callbacks that run besides the user's: none, unless ``verbose``."""
        return [("epoch_timer", EpochTimer()), ("print_log", PrintLog())] if self.verbose else []

    def get_all_learnable_params(self) -> Iterator[tuple[str, nn.Parameter]]:
        """Yield the module's parameters with their names."""
        yield from self.module_.named_parameters()

    def get_iterator(self, dataset: Rows, training: bool = False) -> Iterator[tuple]:
        """Return one pass of batches, shuffled for training."""
        return dataset.batches(self.batch_size, self._rng if training else None)

    def infer(self, x: Any) -> torch.Tensor:
        """Return the module's logits for one batch of inputs."""
        inputs = x if isinstance(x, tuple) else (x,)
        return self.module_(*(part if part is None else part.to(self._device) for part in inputs))

    def get_loss(self, y_pred: torch.Tensor, y_true: Any, *args: Any, **kwargs: Any) -> Any:
        """Return the mean cross-entropy of logits against class numbers."""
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
        """Return the logits of one batch."""
        self.module_.train(training)
        with torch.set_grad_enabled(training):
            return self.infer(batch[0])

    def validation_step(self, batch: tuple) -> dict[str, Any]:
        """Find the loss of one batch without learning from it."""
        logits = self.evaluation_step(batch)
        return {"loss": self.get_loss(logits, batch[1]), "y_pred": logits}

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
