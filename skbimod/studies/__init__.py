"""Four published studies, a module each, built from skbimod's public parts.

Every module has ``pairing``, ``pipeline``, ``run``, ``figures`` and ``simulate``, and also
``param_grid`` and ``search`` if its paper tunes anything. ``run`` offers two protocols:
``"paper"``, as published, and ``"strict"``, which makes every choice inside the training fold and
never divides related trials.
"""

import lazy_loader as _lazy

__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
