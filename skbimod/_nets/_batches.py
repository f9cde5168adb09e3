"""Data sets that are read a batch at a time."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from skorch.dataset import Dataset
from skorch.utils import data_from_dataset, multi_indexing
from torch.utils.data import Subset, TensorDataset

from .._trials import PairedTrials, channel_moments, check_signals, listing


def split_weights(x: Any) -> tuple[Any, torch.Tensor | None]:
    """Return the inputs of a batch and its weights, which travel in a dict if there are any."""
    return (x["inputs"], x["sample_weight"]) if isinstance(x, dict) else (x, None)


class Rows(Dataset):
    """A network's inputs, which ``read`` gives by row number, and their labels and weights.

    ``y`` holds the user's labels. A batch holds ``codes``, their positions among the classes.
    """

    def __init__(self, read: Callable[[np.ndarray], Any], n_rows: int, trials: Any = None) -> None:
        self.read, self.trials = read, trials
        self.y = self.codes = np.zeros(n_rows, dtype=np.int64)
        self.weights: np.ndarray | None = None

    @property
    def X(self) -> Self:
        """What skorch's scoring callbacks hand back to ``predict``."""
        return self

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: Any) -> tuple[Any, torch.Tensor]:
        codes = torch.from_numpy(np.asarray(self.codes[rows]))
        inputs = self.read(rows) if codes.ndim else multi_indexing(self.read(np.array([rows])), 0)
        if self.weights is None:
            return inputs, codes
        weights = torch.tensor(self.weights[rows], dtype=torch.float32)
        return {"inputs": inputs, "sample_weight": weights}, codes

    def labelled(self, labels: np.ndarray, classes: np.ndarray) -> Self:
        """Set the labels, and return these rows."""
        if not (known := np.isin(labels, classes)).all():
            raise ValueError(
                f"y holds {listing(np.unique(labels[~known]))}, but the classes are "
                f"{listing(classes)}. Pass all the classes to the first partial_fit."
            )
        self.y, self.codes = labels, np.searchsorted(classes, labels).astype(np.int64)
        return self

    def take(self, kept: np.ndarray) -> "Rows":
        """Return some of the rows."""
        trials = None if self.trials is None else self.trials[kept]
        part = Rows(lambda rows: self.read(kept[rows]), len(kept), trials)
        part.y, part.codes = self.y[kept], self.codes[kept]
        part.weights = None if self.weights is None else self.weights[kept]
        return part


def unwrap(X: Any, y: Any) -> tuple[Any, Any]:
    """Return the data and the labels inside a data set that the user made, or else X and y."""
    whole = X.dataset if isinstance(X, Subset) else X
    if isinstance(whole, Rows) or not isinstance(whole, Dataset | TensorDataset):
        return X, y
    X, labels = data_from_dataset(X)
    return X, labels if y is None else y


@dataclass
class Batches:
    """Every row once per pass, in a new order each time if there is an ``rng``."""

    dataset: Rows
    batch_size: int
    rng: np.random.Generator | None

    def __len__(self) -> int:
        # Batch normalisation cannot train on one row, so a lone last row joins the batch before.
        n_rows = max(len(self.dataset) - (self.batch_size > 1), 1)
        return math.ceil(n_rows / self.batch_size)

    def __iter__(self) -> Iterator[tuple]:
        n_rows, size, last = len(self.dataset), self.batch_size, len(self) - 1
        order = np.arange(n_rows) if self.rng is None else self.rng.permutation(n_rows)
        for start in range(0, last * size, size):
            yield self.dataset[order[start : start + size]]
        yield self.dataset[order[last * size :]]


class Standardizer:
    """The channels, rate and length that a network was fitted on, and each channel's scale."""

    def __init__(self, trials: PairedTrials, modalities: Sequence[str]) -> None:
        self.shapes: dict[str, tuple[int, int]] = {}
        self._expected: dict[str, dict[str, Any]] = {}
        self._scales: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        for modality in modalities:
            signals = check_signals(trials, modality)
            self.shapes[modality] = signals.shape[1:]
            self._expected[modality] = {
                "ch_names": signals.ch_names,
                "sfreq": signals.sfreq,
                "n_times": signals.shape[2],
            }
        self.learn_scales(trials)

    def learn_scales(self, trials: PairedTrials) -> None:
        """Take each channel's mean and SD from these trials."""
        for modality in self.shapes:
            mean, sd = channel_moments(trials.signals[modality])
            # A channel that was flat in training taught the network nothing: it stays at zero.
            gain = 1 / np.where(sd > 1e-12 * np.abs(mean), sd, np.inf)
            self._scales[modality] = mean[:, None], gain[:, None]

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """Return the standardiser whose attributes these are."""
        restored = object.__new__(cls)
        vars(restored).update(state)
        return restored

    def sfreq(self, modality: str) -> float:
        """Return the sampling rate of a modality."""
        return self._expected[modality]["sfreq"]

    def rows(self, trials: PairedTrials, arrange: Callable[[dict[str, np.ndarray]], Any]) -> Rows:
        """Read trials as z-scores; ``arrange`` turns each modality's batch into network input."""
        matched = {
            modality: check_signals(trials, modality, **expected)
            for modality, expected in self._expected.items()
        }

        def read(rows: np.ndarray) -> Any:
            batch = {}
            for modality, (mean, gain) in self._scales.items():
                centred = matched[modality][rows].data - mean
                batch[modality] = np.multiply(centred, gain, out=np.empty(centred.shape, "float32"))
            return arrange(batch)

        return Rows(read, len(trials), trials)
