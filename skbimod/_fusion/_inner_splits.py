"""The splits on which views are judged, within the training trials.

They do not balance the classes, so permuted labels are judged on the same splits as the true ones.
"""

import numpy as np

from .._splitting import Split
from .._trials import PairedTrials, find_blocks, guard_synthetic, overlaps, recording_ids, unit_ids

_MOST_FOLDS = 10
_FEWEST_RUNS = 3  # half the runs would be too little to judge a view that is then given them all


def _testable(groups: np.ndarray, codes: np.ndarray, fewest: int) -> bool:
    """Tell whether there are enough groups, and no class is confined to one of them."""
    n_groups = groups.max() + 1
    pairs = np.unique(codes * n_groups + groups)
    return bool(n_groups >= fewest and 1 not in np.bincount(pairs // n_groups))


class Layout:
    """How some trials are grouped. The metadata is read once, for any number of labellings."""

    def __init__(self, trials: PairedTrials) -> None:
        self.trials, metadata = trials, trials.metadata
        self.subjects, self.runs = unit_ids(metadata, "subject"), recording_ids(metadata)
        self.timed = "onset" in metadata
        trial_ids = unit_ids(metadata, "trial")
        firsts = np.unique(trial_ids, return_index=True)[1]
        onsets = metadata["onset"].to_numpy(dtype=float)[firsts] if self.timed else firsts
        order = np.lexsort((onsets, self.runs[firsts]))
        self.in_time = firsts[order]  # one row per trial
        self.positions = np.argsort(order)[trial_ids]  # of each row's trial in that order
        self.stated_blocks = None
        if "block" in metadata and (known := metadata["block"].notna().to_numpy()).any():
            blocks = np.where(known, unit_ids(metadata, "block"), len(trials) + trial_ids)
            self.stated_blocks = np.unique(blocks, return_inverse=True)[1]

    def _blocks(self, codes: np.ndarray) -> np.ndarray | None:
        if self.stated_blocks is not None or not self.timed:
            return self.stated_blocks
        found = find_blocks(codes[self.in_time], self.runs[self.in_time])
        return None if found is None else found[self.positions]

    def units(self, codes: np.ndarray) -> np.ndarray:
        """Give each row the number of its independent observation: its block, or its trial."""
        blocks = self._blocks(codes)
        return blocks if blocks is not None and _testable(blocks, codes, 2) else self.positions

    def folds(self, codes: np.ndarray, units: np.ndarray) -> np.ndarray:
        """Give each row the number of its fold: by subject, by run, or else by unit."""
        for groups in (self.subjects, self.runs):
            if _testable(groups, codes, _FEWEST_RUNS):
                return groups % _MOST_FOLDS
        n_units = units.max() + 1
        if self.timed and n_units > self.positions.max():  # single trials: stretches of time
            folds = units * min(_MOST_FOLDS, n_units) // n_units
            if _testable(folds, codes, 2):
                return folds
        # The order may follow the classes, so deal the units out in a fixed random order.
        return np.random.default_rng(0).permutation(n_units)[units] % _MOST_FOLDS

    def splits(self, folds: np.ndarray) -> list[Split]:
        """Hold out each fold, and train on no trial that overlaps it or was made from it."""
        splits = []
        for fold in np.unique(folds):
            train, test = np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)
            train, test = guard_synthetic(self.trials.metadata, train, test)
            clear = train[~overlaps(self.trials, train, test)]
            if len(test) and len(train):
                splits.append((clear if len(clear) > 1 else train, test))
        return splits
