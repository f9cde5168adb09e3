"""How a quick run shrinks the search of Cooney et al. (2022)."""

from collections.abc import Sequence
from typing import Any

from scipy.linalg import hadamard

from .._study_trials import StudyTrials
from .._task import FirstSplit

SHRUNK = (
    "2 kinds of stimulus, the first outer and inner fold, 8 candidates at most, 7 epochs at a "
    "rate of 0.004, and layers of 8 to 32 units"
)
NETWORK = {
    "net__max_epochs": 7,
    "net__lr": 0.004,
    "net__n_filters": 8,
    "net__n_deep_filters": 8,
    "net__dense_size": 32,
    "net__gru_size": 32,
}
# Each parameter's column of a Hadamard matrix. With these, the first two rows differ only in the
# bands, so both bands are tried on the plainest network, which learns fastest.
_COLUMNS = {
    "filter__eeg": 1,
    "filter__fnirs": 3,
    "crop__eeg": 2,
    "net__activation": 4,
    "net__deep": 6,
}


def shrink(trials: StudyTrials) -> None:
    """Keep the tasks of two stimuli, which still cross stimulus with word type."""
    trials.keep_first("stimulus", 2)
    if len(trials.X.modalities) == 2:
        trials.notes.append(
            "After so little training the bimodal network can trail the unimodal ones, so a quick "
            "run cannot show that fNIRS does harm."
        )


def splitters(nested: Sequence[Any]) -> list[FirstSplit]:
    """Keep only the first fold of each loop, so that a network has as many trials as usual."""
    return [FirstSplit(cv) for cv in nested]


def grid(full: dict[str, list], *, analysed: bool) -> list[dict[str, list]]:
    """Keep a few candidates, made of two values of each parameter.

    If the search is ``analysed`` later, they form an orthogonal array: any two parameters meet
    equally often in all four combinations, so no setting is tied to another. Otherwise only the
    band is searched.
    """
    varied = [name for name in full if analysed or name.startswith("filter__")]
    first = {name: values[:1] for name, values in full.items()}
    # The lowest two bands, but the first and the last window, as neighbouring windows overlap.
    second = {name: values[:2][-1:] for name, values in full.items()}
    second["crop__eeg"] = full["crop__eeg"][-1:]
    candidates: list[dict[str, list]] = []
    for row in hadamard(8):
        candidate = first | {name: second[name] for name in varied if row[_COLUMNS[name]] < 0}
        if candidate not in candidates:
            candidates.append(candidate)
    return candidates
