"""Four published studies, one module each, built from skbimod's public parts.

Every module has ``pairing``, ``pipeline``, ``run``, ``figures`` and ``simulate``. It also has
``param_grid`` and ``search`` if its paper tunes anything. ``run`` offers two protocols.
``"paper"`` splits and tunes as published. ``"strict"`` makes every choice inside the training
fold, keeps related trials together, and counts each person once in every test.
"""

import lazy_loader as _lazy

__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
