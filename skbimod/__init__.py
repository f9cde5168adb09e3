"""Decode simultaneous EEG and fNIRS with scikit-learn pipelines and skorch networks."""

import lazy_loader as _lazy

from . import _moved

__version__ = "0.3.0"

_moved.install()

# The public names are listed in __init__.pyi and imported on first use.
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
