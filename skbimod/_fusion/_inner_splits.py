"""The former home of the inner folds."""

import numpy as np

from .._splitting import Design, Split, inner_folds, splits_of
from .._trials import PairedTrials


class Layout:
    """Asks the design for the inner folds of any number of labellings."""

    def __init__(self, trials: PairedTrials) -> None:
        self.trials, self.design = trials, Design.of(trials.metadata, np.arange(len(trials)) % 2)

    def units(self, codes: np.ndarray) -> np.ndarray:
        """Give each row the number of its independent observation."""
        units, self.numbers = inner_folds(self.design.relabelled(codes))
        return units

    def folds(self, codes: np.ndarray, units: np.ndarray) -> np.ndarray:
        """Give each row the number of its fold, after ``units``."""
        return self.numbers

    def splits(self, folds: np.ndarray) -> list[Split]:
        """Hold out each fold."""
        return splits_of(self.trials, folds)
