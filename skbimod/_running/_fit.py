"""How a running fit finds its own checkpoint and reports its progress.

``evaluate`` enters ``fit_folders`` around each fit, in whichever process runs it. An estimator that
trains for a long time creates a ``RunningFit``, which does nothing outside such a block. Both sides
exchange only files, so this works with every joblib backend.
"""

import math
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._trials import read_archive, write_archive
from ._fingerprint import fingerprint

# A fit trains at least this many times as long as it spends on saving its state.
TRAINING_PER_SAVE = 20
_USUAL_SAVE_SECONDS = 0.005
_REPORT_SECONDS = 0.2
EPOCH_FILE = "epoch"
_VERSION = 1
# A state is plain data that JSON can hold, and the arrays that it refers to by their positions.
State = tuple[Any, list[np.ndarray]]


@dataclass
class _Folders:
    folder: Path | None
    status_file: Path | None
    n_fits: int = 0
    last_report: float = -math.inf


_CURRENT: ContextVar[_Folders | None] = ContextVar("fit_folders", default=None)


@contextmanager
def fit_folders(folder: Path | None, status_folder: Path | None) -> Iterator[None]:
    """Let the fits in this block keep their state in one folder and report to another."""
    token = _CURRENT.set(_Folders(folder, status_folder and status_folder / EPOCH_FILE))
    try:
        yield
    finally:
        _CURRENT.reset(token)


class RunningFit:
    """One fit's checkpoint and progress report.

    Create it at the start of ``fit``, from the estimator, its data and its fit parameters. A state
    is loaded only by a fit for which all of these are the same. ``evaluate`` deletes the states.
    """

    def __init__(self, estimator: Any, *arguments: Any) -> None:
        identity = type(estimator), estimator.get_params(deep=False), *arguments
        self._place = place = _CURRENT.get() or _Folders(None, None)
        place.n_fits += 1  # two members of an ensemble can have the same parameters and data
        self.path = place.folder and place.folder / f"{fingerprint(place.n_fits, *identity)}.state"
        self._last_save, self._save_seconds = time.monotonic(), _USUAL_SAVE_SECONDS

    def load(self) -> State | None:
        """Return the state that an interrupted run of this fit saved last, if there is one."""
        if not (self.path and self.path.is_file()):
            return None
        try:
            header, arrays = read_archive(self.path, "state", _VERSION)
        except ValueError:
            warnings.warn(f"{self.path} cannot be read, so this fit starts again.", stacklevel=2)
            return None
        return header["state"], [arrays[str(n)] for n in range(len(arrays))]

    def save(self, get_state: Callable[[], State]) -> None:
        """Store the state that ``get_state`` returns, unless the last save was very recent."""
        start = time.monotonic()
        if self.path and start - self._last_save >= TRAINING_PER_SAVE * self._save_seconds:
            state, arrays = get_state()
            named = {str(n): array for n, array in enumerate(arrays)}
            write_archive(self.path, "state", _VERSION, {"state": state}, named)
            self._last_save = time.monotonic()
            self._save_seconds = self._last_save - start

    def report(self, epoch: int, n_epochs: int) -> None:
        """Show on the progress bar that this epoch, counted from 1, has finished."""
        place, now = self._place, time.monotonic()
        due = epoch == n_epochs or now - place.last_report >= _REPORT_SECONDS
        if place.status_file and due:
            place.last_report = now
            with suppress(OSError):  # a worker on another machine may not see the folder
                place.status_file.write_text(f"{epoch}/{n_epochs}")
