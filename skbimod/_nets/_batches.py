"""Data sets that are read a batch at a time."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import torch
from skorch.dataset import Dataset

from .._trials import PairedTrials, channel_moments, check_signals


class Rows(Dataset):
    """A network's inputs and class numbers; ``read`` gives the inputs of some row numbers."""

    def __init__(self, read: Callable[[np.ndarray], Any], n_rows: int) -> None:
        self.read = read
        self.y = np.zeros(n_rows, dtype=np.int64)

    @property
    def X(self) -> "Rows":
        """What skorch's scoring callbacks hand back to ``predict``."""
        return self

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: np.ndarray) -> tuple[Any, torch.Tensor]:
        return self.read(rows), torch.from_numpy(self.y[rows])

    def batches(self, size: int, rng: np.random.Generator | None) -> Iterator[tuple]:
        """Yield every row once, shuffled if ``rng`` is given."""
        order = np.arange(len(self)) if rng is None else rng.permutation(len(self))
        # Batch normalisation cannot train on one row, so a lone last row joins the batch before.
        last = max(len(self) - 1, 1) if size > 1 else len(self)
        starts = range(0, last, size)
        for start in starts:
            yield self[order[start : None if start == starts[-1] else start + size]]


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
            mean, sd = channel_moments(signals)
            # A channel that was flat in training taught the network nothing: it stays at zero.
            gain = 1 / np.where(sd > 1e-12 * np.abs(mean), sd, np.inf)
            self._scales[modality] = mean[:, None], gain[:, None]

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

        return Rows(read, len(trials))
