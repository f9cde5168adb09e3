"""The training procedure of Cooney's networks."""

import copy
import math
from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._trials import PairedTrials, check_trials, guard_synthetic
from ._base import Network
from ._batches import Rows
from ._checks import check_counts, check_range, check_sizes

_LR_DECAY = 0.1


def split_validation(
    metadata: pd.DataFrame, codes: np.ndarray, fraction: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Hold out this share of each class's real trials, each with all its windows."""
    trials = pd.factorize(metadata["trial"])[0]
    synthetic = metadata["synthetic"].eq(True).to_numpy() if "synthetic" in metadata else False
    firsts = ~pd.Index(trials).duplicated() & np.logical_not(synthetic)
    held: list[int] = []
    for code in np.unique(codes):
        members = rng.permutation(trials[firsts & (codes == code)])
        n_held = min(max(round(fraction * len(members)), 1), len(members) - 1)
        held.extend(members[:n_held])
    if not held:
        raise ValueError(
            "No class has two real trials, so none can be held out. Set validation_fraction=None."
        )
    mask = np.isin(trials, held)
    return guard_synthetic(metadata, np.flatnonzero(~mask), np.flatnonzero(mask))


class TwoPhaseNetwork(Network):
    """A network with a stepped learning rate, and optional oversampling and early stopping."""

    lr_milestones: Sequence[int]
    validation_fraction: float | None
    patience: int
    sampler: Any

    def initialize(self) -> Self:
        """Build the module, optimiser, callbacks and history; ``fit`` calls this."""
        # The epochs behind the present weights, which the schedule counts.
        self._n_epochs_trained = 0
        return super().initialize()

    def _check_params(self) -> None:
        super()._check_params()
        check_counts(self, "patience")
        check_sizes(self, "lr_milestones")
        if self.validation_fraction is not None:
            check_range(self, "validation_fraction", below=1, zero=False)
        if self.sampler is not None and not hasattr(self.sampler, "fit_resample"):
            raise TypeError(
                f"sampler must have fit_resample, as PairedSMOTE() does; got {self.sampler!r}."
            )

    def _train(self, X: Any, rows: Rows) -> None:
        trials = check_trials(X)
        trials = trials.replace({name: trials.signals[name] for name in self._modalities(trials)})
        codes = rows.y
        if self.validation_fraction is None:
            for _ in self._phase(1, self._resample(trials, codes), self.max_epochs):
                pass
            return

        kept, held = split_validation(trials.metadata, codes, self.validation_fraction, self._rng)
        train, valid = self._resample(trials[kept], codes[kept]), self.get_dataset(trials[held])
        valid.y = codes[held]
        n_epochs = self._find_best_epoch(train, valid)
        if self.n_steps_ >= self._last_step:
            return
        # Measured without dropout, as the validation loss is.
        target = sum(
            self.validation_step(batch)["loss"].item() * len(batch[1]) / len(train)
            for batch in self.get_iterator(train)
        )
        for record in self._phase(2, self._resample(trials, codes), n_epochs, valid):
            if record["valid_loss"] <= target:
                break

    def _find_best_epoch(self, train: Rows, valid: Rows) -> int:
        """Run the first phase, go back to its best epoch and give that epoch's number."""
        best, best_epoch, last_gain = (-math.inf, -math.inf), 0, 0
        for epoch, record in enumerate(self._phase(1, train, self.max_epochs, valid), start=1):
            # Accuracies on a few trials often tie, and then the loss decides.
            score = record["valid_acc"], -record["valid_loss"]
            if score[0] > best[0]:
                last_gain = epoch
            if score > best:
                best, best_epoch = score, epoch
                weights = copy.deepcopy(self.module_.state_dict())
                moments, n_epochs_trained = self.optimizer_.snapshot(), self._n_epochs_trained
            if epoch - last_gain >= self.patience:
                break
        self.module_.load_state_dict(weights)
        self.optimizer_.restore(moments)
        self._n_epochs_trained = n_epochs_trained
        return best_epoch

    def _phase(
        self, phase: int, train: Rows, n_epochs: int, valid: Rows | None = None
    ) -> Iterator[dict]:
        """Train under the schedule, yielding each epoch's row of history."""
        self._current_phase = phase
        milestones = check_sizes(self, "lr_milestones")
        for record in self._epochs(train, n_epochs, valid):
            self._n_epochs_trained += 1
            if self._n_epochs_trained in milestones:
                self.optimizer_.param_groups[0]["lr"] *= _LR_DECAY
            yield record

    def on_epoch_begin(self, net: Network, *args: Any, **kwargs: Any) -> None:
        """Start a row of history, with the phase and the learning rate."""
        super().on_epoch_begin(net, *args, **kwargs)
        self.history_[-1].update(
            phase=self._current_phase, lr=self.optimizer_.param_groups[0]["lr"]
        )

    def _resample(self, trials: PairedTrials, codes: np.ndarray) -> Rows:
        if self.sampler is not None:
            sampler = clone(self.sampler)
            if sampler.get_params().get("random_state", 0) is None:
                sampler.set_params(random_state=int(self._rng.integers(2**32)))
            trials, labels = sampler.fit_resample(trials, self._classes[codes])
            codes = self._encode(np.asarray(labels))
        rows = self.get_dataset(trials)
        rows.y = codes
        return rows
