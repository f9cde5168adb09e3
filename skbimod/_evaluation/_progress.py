"""The progress bar, which also shows what the running fits report through a folder."""

import shutil
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tqdm.auto import tqdm

from .._running import EPOCH_FILE

_FITS_FILE = "fits"
_REFRESH_SECONDS = 0.2
_LOG_SECONDS = 30  # between two lines, when the output is not a terminal


def count_inner_fit(status: Path | None) -> None:
    """Tell the bar that a search has finished one more fit: the file grows by a byte."""
    if status:
        with suppress(OSError), (status / _FITS_FILE).open("ab") as file:
            file.write(b".")


def _show_status(bar: tqdm, status: Path) -> None:
    parts = []
    with suppress(OSError):
        parts.append(f"{(status / _FITS_FILE).stat().st_size:,} fits done in searches")
    with suppress(OSError):
        if not (epoch := (status / EPOCH_FILE).read_text()):
            return  # it is being written
        parts.append(f"epoch {epoch}")
    bar.set_postfix_str(", ".join(parts), refresh=False)
    bar.update(0)


@contextmanager
def progress_bar(
    description: str, n_folds: int, n_done: int, checkpoint: Path | None, *, show: bool
) -> Iterator[tuple[tqdm, Path | None]]:
    """Yield a bar that counts folds, and the folder to which the fits report."""
    interval = _REFRESH_SECONDS if sys.stderr.isatty() else _LOG_SECONDS
    options = {"unit": "fold", "mininterval": interval, "miniters": 0, "smoothing": 0}
    with tqdm(desc=description, total=n_folds, initial=n_done, disable=not show, **options) as bar:
        if not show or n_done == n_folds:
            yield bar, None
            return
        # The workers of a cluster may see the checkpoint folder, but not this machine's own.
        status = checkpoint / ".skbimod-progress" if checkpoint else Path(tempfile.mkdtemp())
        shutil.rmtree(status, ignore_errors=True)
        status.mkdir(parents=True, exist_ok=True)
        finished = threading.Event()

        def follow() -> None:
            while not finished.wait(_REFRESH_SECONDS):
                _show_status(bar, status)

        follower = threading.Thread(target=follow, daemon=True)
        follower.start()
        try:
            yield bar, status
        finally:
            finished.set()
            follower.join()
            _show_status(bar, status)
            shutil.rmtree(status, ignore_errors=True)
