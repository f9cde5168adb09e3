"""The options of ``read_recording``, and the units and channel types that they may name."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6}
VOLTS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "nV": 1e-9}
MOLAR = {"M": 1.0, "mM": 1e-3, "uM": 1e-6, "nM": 1e-9}

LIGHT = ("fnirs_cw_amplitude", "fnirs_od")
HAEMOGLOBIN = ("hbo", "hbr")
KINDS = {"eeg": ("eeg", "csd"), "fnirs": LIGHT + HAEMOGLOBIN}
_CHANNEL_TYPES = ("eeg", "eog", "emg", "ecg", "stim", "misc", *KINDS["fnirs"])


def ascii_unit(unit: str) -> str:
    """Spell micro as ``u`` and mol/L as ``M``."""
    unit = unit.strip().replace("\N{MICRO SIGN}", "u").replace("\N{GREEK SMALL LETTER MU}", "u")
    return unit.replace("mol/L", "M").replace("mol/l", "M")


@dataclass(frozen=True)
class ReadOptions:
    """The options of ``read_recording``."""

    length_unit: str | None = None
    eeg_unit: str | None = None
    fnirs_unit: str | None = None
    eeg_stream: str | None = None
    fnirs_stream: str | None = None
    marker_stream: str | None = None
    channel_types: Mapping[str, str] | None = None
    channels: Sequence[str] | None = None
    causal: bool = False  # whether the cleaning is, so that no sensor is left out for failing later

    def __post_init__(self) -> None:
        for option, units in (("length_unit", METRES), ("eeg_unit", VOLTS), ("fnirs_unit", MOLAR)):
            unit = getattr(self, option)
            if unit is not None and ascii_unit(str(unit)) not in units:
                raise ValueError(f"{option} must be one of {', '.join(units)}; got {unit!r}.")
        if self.channel_types is not None:
            _check_channel_types(self.channel_types)
        if self.channels is not None:
            object.__setattr__(self, "channels", _as_names(self.channels))


def _check_channel_types(types: Mapping[str, str]) -> None:
    if not isinstance(types, Mapping) or not all(isinstance(name, str) for name in types):
        raise ValueError(
            f"channel_types must map channel names to types, as in {{'EXG1': 'eog'}}; "
            f"got {types!r}."
        )
    for name, kind in types.items():
        if kind not in _CHANNEL_TYPES:
            raise ValueError(
                f"channel_types gives {name!r} the type {kind!r}. Use one of "
                f"{', '.join(_CHANNEL_TYPES)}."
            )


def _as_names(channels: Sequence[str]) -> tuple[str, ...]:
    names = tuple(channels) if isinstance(channels, Iterable) else ()
    if isinstance(channels, str):
        names = (channels,)
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError(
            f"`channels` must list the names to keep, as in ['C3', 'S1_D1']; got {channels!r}."
        )
    return names
