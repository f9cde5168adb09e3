"""Decisions while the samples arrive.

``_decoder`` keeps one ``Signal`` per modality and a ``Schedule`` of trials, and knows nothing of
LSL. ``_lsl`` is the only module that calls it. ``_receiver`` joins the two, and ``_replay`` sends
recordings as a device would.
"""

from ._decoder import LiveDecoder, NoDecisionWarning, open_decoder
from ._lsl import list_streams, open_outlet, pylsl
from ._receiver import Receiver
from ._replay import Replay

__all__ = [
    "LiveDecoder",
    "NoDecisionWarning",
    "Receiver",
    "Replay",
    "list_streams",
    "open_decoder",
    "open_outlet",
    "pylsl",
]
