"""The training procedure of Cooney's networks."""

import copy
import math
from collections.abc import Callable
from typing import Any, Self

from sklearn.base import clone
from skorch.callbacks import Callback

from ._base import Network
from ._batches import Rows
from ._checks import check_counts, check_range, check_sizes
from ._split import split_validation

_LR_DECAY = 0.1


class TwoPhaseNetwork(Network):
    """A network with a stepped learning rate, and optional oversampling and early stopping.

    The held-out trials are skorch's validation set only while the network has never trained on
    them. After that, their scores are recorded as ``seen_loss`` and ``seen_acc``.
    """

    def fit_loop(self, X: Any, y: Any = None, epochs: int | None = None, **fit_params: Any) -> Self:
        """Run skorch's loop once for each phase."""
        progress = self._training.progress
        progress.setdefault("unseen", not self.n_steps_)
        if progress.setdefault("phase", 1) == 1:
            super().fit_loop(X, y, epochs, **fit_params)
            if "weights" not in progress:
                return self
            self._return_to_best_epoch(progress)
        if not self._is_finished():
            super().fit_loop(X, y, progress["best_epoch"], **fit_params)
        return self

    def run_single_epoch(
        self, iterator: Any, training: bool, prefix: str, step_fn: Callable, **fit_params: Any
    ) -> None:
        """Go once through the batches; after training, follow the schedule."""
        super().run_single_epoch(iterator, training, prefix, step_fn, **fit_params)
        if not training:
            return
        row, groups = self.history[-1], self.optimizer_.param_groups
        row.update(phase=self._training.progress.get("phase", 1), lr=groups[0]["lr"])
        # The history, which skorch's checkpoints restore, tells the epochs behind these weights.
        if sum("undone" not in past for past in self.history) in check_sizes(self, "lr_milestones"):
            for group in groups:
                group["lr"] *= _LR_DECAY
        if self._training.held and not self._validates():
            row["seen_loss"], row["seen_acc"] = self._measure(self._training.held)

    def _check_params(self) -> None:
        super()._check_params()
        check_counts(self, "patience")
        check_sizes(self, "lr_milestones")
        if self.validation_fraction is not None:
            check_range(self, "validation_fraction", below=1, zero=False)
            if self.train_split:
                raise ValueError("Set only one of validation_fraction and train_split.")
        if self.sampler is not None and not hasattr(self.sampler, "fit_resample"):
            raise TypeError(
                f"sampler must have fit_resample, as PairedSMOTE() does; got {self.sampler!r}."
            )

    def _validates(self) -> bool:
        progress = self._training.progress
        return progress.get("unseen", True) and progress.get("phase", 1) == 1

    def _skips(self, callback: Callback) -> bool:
        monitor = getattr(callback, "monitor", None)
        unmeasured = isinstance(monitor, str) and monitor not in self.history[-1]
        return unmeasured and "seen_loss" in self.history[-1]

    def _split(self, rows: Rows, groups: Any) -> tuple[Rows, Rows | None]:
        training, progress = self._training, self._training.progress
        if self.validation_fraction is None:
            train, valid = super()._split(rows, groups)
            return self._resample(train), valid
        if "split" not in progress:
            progress["split"] = split_validation(
                rows.trials.metadata, rows.codes, self.validation_fraction, self._rng
            )
        kept, training.held = map(rows.take, progress["split"])
        training.train = self._resample(rows if progress.get("phase") == 2 else kept)
        return training.train, training.held if self._validates() else None

    def _resample(self, rows: Rows) -> Rows:
        if self.sampler is None:
            return rows
        sampler, progress = clone(self.sampler), self._training.progress
        if sampler.get_params().get("random_state", 0) is None:
            if (key := f"sampler_seed_{progress.get('phase')}") not in progress:
                progress[key] = int(self._rng.integers(2**32))
            sampler.set_params(random_state=progress[key])
        # Through the metadata, a synthetic trial inherits the weight of its source.
        signals = {name: rows.trials.signals[name] for name in self._modalities(rows.trials)}
        metadata = rows.trials.metadata.assign(sample_weight=rows.weights)
        trials, labels = sampler.fit_resample(rows.trials.replace(signals, metadata), rows.y)
        resampled = self.get_dataset(trials, labels)
        if rows.weights is not None:
            resampled.weights = trials.metadata["sample_weight"].to_numpy()
        return resampled

    def _measure(self, rows: Rows) -> tuple[float, float]:
        """Return the loss and the accuracy on these rows, without dropout."""
        loss = n_correct = 0.0
        for batch in self.get_iterator(rows):
            step = self.validation_step(batch)
            loss += step["loss"].item() * len(batch[1])
            n_correct += int((step["y_pred"].argmax(dim=1).cpu() == batch[1]).sum())
        return loss / len(rows), n_correct / len(rows)

    def _should_stop(self, row: dict[str, Any], progress: dict[str, Any]) -> bool:
        if self.validation_fraction is None:
            return False
        if progress["phase"] == 2:
            return row["seen_loss"] <= progress["target"]
        if row.keys() >= {"valid_loss", "valid_acc"}:
            loss, accuracy = row["valid_loss"], row["valid_acc"]
        else:
            loss, accuracy = self._measure(self._training.held)
        best = progress.get("best", (-math.inf, -math.inf))
        if accuracy > best[0]:
            progress["last_gain"] = progress["epoch"]
        if (accuracy, -loss) > best:  # accuracies on a few trials often tie
            progress.update(best=(accuracy, -loss), best_epoch=progress["epoch"], n_later=0)
            progress["weights"] = copy.deepcopy(self.module_.state_dict())
            progress["moments"] = copy.deepcopy(self.optimizer_.state_dict())
        else:
            progress["n_later"] += 1
        return progress["epoch"] - progress["last_gain"] >= self.patience

    def _return_to_best_epoch(self, progress: dict[str, Any]) -> None:
        self.module_.load_state_dict(progress.pop("weights"))
        self.optimizer_.load_state_dict(progress.pop("moments"))
        for row in self.history[len(self.history) - progress["n_later"] :]:
            row["undone"] = True
        if table := dict(self.callbacks_).get("print_log"):
            table.initialize()  # the second phase has other columns, so it needs a new header
        progress.update(phase=2, target=self._measure(self._training.train)[0])
