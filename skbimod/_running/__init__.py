"""What a running fit needs: its checkpoint, the hash that names it, and a limit on threads."""

from ._fingerprint import fingerprint, method_fingerprints, package_versions
from ._fit import EPOCH_FILE, RunningFit, fit_folders
from ._threads import single_threaded

__all__ = [
    "EPOCH_FILE",
    "RunningFit",
    "fingerprint",
    "fit_folders",
    "method_fingerprints",
    "package_versions",
    "single_threaded",
]
