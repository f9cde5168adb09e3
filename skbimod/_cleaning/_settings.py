"""``Preprocessing``: what to do to a continuous recording."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._trials import SHORT_DISTANCE

Band = tuple[float | None, float | None]

_PRESETS: dict[str, dict[str, Any]] = {
    "hons2026": {
        "eeg_reference": "mastoids",
        "eeg_band": (1, 70),
        "eeg_notch": 50,
        "eeg_eog_regression": True,
    },
    "chiarelli2018": {
        "fnirs_short_distance": 0.02,
        "fnirs_short_regression": False,
        "fnirs_keep_short": True,
        "fnirs_ppf": (6.5, 5.5),
        "fnirs_band": None,
    },
    "cooney2022": {
        "eeg_reference": "average",
        "eeg_band": (0.5, 40),
        "eeg_ica": True,
        "fnirs_short_regression": False,
        "fnirs_band": (0.1, 0.8),
    },
    "ghonchi2020": {"fnirs_short_regression": False, "fnirs_band": None},
}

_NOT_CAUSAL = {
    "eeg_ica": ("The ICA", "With an EOG channel, eeg_eog_regression=True removes blinks instead."),
    "fnirs_tddr": ("The motion repair", "To drop the trials with motion, use fnirs_reject."),
}
_NEED_CHANNELS = ("eeg_bads", "eeg_reference", "eeg_eog_regression", "eeg_ica", "fnirs_bads")


def _require(condition: Any) -> None:
    if not condition:
        raise ValueError


def _positive(value: Any, above: float = 0.0, at_most: float = math.inf) -> float:
    _require(isinstance(value, Real) and not isinstance(value, bool))
    _require(math.isfinite(value) and above < value <= at_most)
    return float(value)


def _flag(value: Any) -> bool:
    _require(isinstance(value, bool | np.bool_))
    return bool(value)


def _seed(value: Any) -> int:
    _require(isinstance(value, Integral) and 0 <= int(value) < 2**32)
    return int(value)


def _names(value: Any) -> tuple[str, ...]:
    names = (value,) if isinstance(value, str) else tuple(value)
    _require(all(isinstance(name, str) for name in names))
    return tuple(str(name) for name in names)


def _reference(value: Any) -> str | tuple[str, ...]:
    _require(names := _names(value))
    return names[0] if names in (("average",), ("mastoids",)) else names


def _band(value: Any) -> Band | None:
    low, high = (None if edge is None else _positive(edge) for edge in value)
    _require((low or 0) < (high or math.inf))
    return (low, high) if low or high else None


def _factors(value: Any) -> float | tuple[float, ...]:
    if np.ndim(value) == 0:
        return _positive(value)
    _require(len(value) > 1)
    return tuple(_positive(factor) for factor in value)


def _field_names(value: Any) -> tuple[str, ...]:
    _require(set(names := _names(value)) <= set(_RULES))
    return names


def _or_none(convert: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda value: None if value is None else convert(value)


_FLAG = (_flag, "True or False")
_NAMES = (_names, "a list of channel names")
_BAND = (_or_none(_band), "None or (low, high) in hertz with 0 < low < high; an edge may be None")
_RULES: dict[str, tuple[Callable[[Any], Any], str]] = {
    "causal": _FLAG,
    "eeg_channels": _NAMES,
    "eeg_bads": _NAMES,
    "eeg_noise_ratio": (_or_none(lambda value: _positive(value, 1)), "None or a ratio above 1"),
    "eeg_band": _BAND,
    "eeg_notch": (_or_none(_positive), "None or the mains frequency in hertz"),
    "eeg_reference": (_or_none(_reference), "None, 'average', 'mastoids' or channel names"),
    "eeg_eog_regression": _FLAG,
    "eeg_ica": _FLAG,
    "eeg_ica_seed": (_seed, "a whole number from 0 to 2**32 - 1"),
    "eeg_reject": (
        _or_none(lambda value: _positive(value, at_most=1)),
        "None or a peak-to-peak limit in volts, such as 200e-6 for 200 µV",
    ),
    "fnirs_channels": _NAMES,
    "fnirs_bads": _NAMES,
    "fnirs_max_distance": (
        _or_none(lambda value: _positive(value, 0.01, at_most=0.3)),
        "None or a distance in metres from 0.01 to 0.3, such as 0.045 for 45 mm",
    ),
    "fnirs_min_coupling": (
        _or_none(lambda value: _positive(value, at_most=1)),
        "None or a correlation above 0 and at most 1",
    ),
    "fnirs_tddr": _FLAG,
    "fnirs_short_distance": (
        lambda value: _positive(value, at_most=0.03),
        "a distance in metres of at most 0.03, such as 0.015 for 15 mm",
    ),
    "fnirs_short_regression": _FLAG,
    "fnirs_keep_short": _FLAG,
    "fnirs_beer_lambert": _FLAG,
    "fnirs_ppf": (_factors, "a positive number, or one per wavelength"),
    "fnirs_band": _BAND,
    "fnirs_reject": (
        _or_none(lambda value: _positive(value, at_most=0.01)),
        "None or a peak-to-peak limit in mol/L, such as 10e-6 for 10 µM",
    ),
    "optional": (_field_names, "a list of names of the other fields"),
}


@dataclass(frozen=True, kw_only=True, repr=False)
class Preprocessing:
    """What to do to each continuous recording before it is cut into trials.

    Pass it, or the name of a preset, to :func:`pair_recordings`. The steps run in the order
    below, on each run alone and without the labels, and ``X.log`` records them. No filter crosses
    a break in the recording. Channels that are flat, marked bad or often invalid are always left
    out.

    Parameters
    ----------
    causal : bool, default=False
        Use no later sample, as a live system must. Filters run forwards only, regressions are
        updated from the past, and bad channels are chosen in a warm-up of 2 s, in which no trial
        may lie. ``eeg_ica`` and ``fnirs_tddr`` are refused. See :ref:`causal-cleaning`.
    eeg_channels : list of str, default=()
        The channels that a decoder reads. Others are left out first, so they do not enter the
        average reference. A missing channel, reference or EOG is then logged, and is no error.
        By default all channels are used.
    eeg_bads : list of str, default=()
        EEG channels to leave out, besides those in ``info["bads"]``.
    eeg_noise_ratio : float, optional
        Leave out channels whose typical step from sample to sample is this many times that of
        the median channel. 5 is a cautious value.
    eeg_band : tuple of (float or None, float or None), optional
        The edges in hertz of a zero-phase FIR filter, or of a causal Butterworth filter.
    eeg_notch : float, optional
        The mains frequency in hertz. Its harmonics are removed too.
    eeg_reference : {"average", "mastoids"} or list of str, optional
        The new reference. Mastoids and named channels are left out afterwards.
    eeg_eog_regression : bool, default=False
        Regress the EOG channels out of the EEG.
    eeg_ica : bool, default=False
        Remove up to three infomax components that follow the EOG or, without one, the
        frontal-pole electrodes.
    eeg_ica_seed : int, default=0
        The seed of the ICA.
    eeg_reject : float, optional
        Drop a trial from both modalities if an EEG channel spans more than this, in volts.
    fnirs_channels : list of str, default=()
        The pairs (``"S1_D1"``) or channels that a decoder reads. Others are left out, but short
        pairs still serve the regression. By default all pairs are used.
    fnirs_bads : list of str, default=()
        Pairs (``"S1_D1"``) or channels to leave out. The whole pair is always left out.
    fnirs_max_distance : float or None, default=0.06
        Leave out pairs that are more than this many metres apart, where too little light
        arrives to carry a signal. None keeps all pairs.
    fnirs_min_coupling : float, optional
        Leave out pairs whose scalp coupling index is below this. 0.5 is usual.
    fnirs_tddr : bool, default=False
        Correct motion by temporal derivative distribution repair.
    fnirs_short_distance : float, default=0.015
        Pairs at most this many metres apart are short.
    fnirs_short_regression : bool, default=True
        Regress the nearest short channel of the same wavelength out of each long channel.
    fnirs_keep_short : bool, default=False
        Keep the short channels as inputs.
    fnirs_beer_lambert : bool, default=True
        Convert light to haemoglobin. If false, the trials hold the optical density of each
        wavelength.
    fnirs_ppf : float or tuple of float, default=6.0
        The path-length factor, or one per wavelength from the shortest to the longest.
    fnirs_band : tuple of (float or None, float or None) or None, default=(0.01, 0.7)
        The edges in hertz of a Butterworth filter, which is zero-phase unless ``causal`` is set.
    fnirs_reject : float, optional
        Drop a trial from both modalities if an fNIRS channel spans more than this, in mol/L.
    optional : list of str, default=()
        Fields whose step may be adapted or skipped, with a warning, if a recording lacks what the
        step needs. Fields at their default are always optional. Any other value that cannot be
        met is an error. :meth:`preset` lists the study's fields here.

    Examples
    --------
    >>> from skbimod import Preprocessing
    >>> Preprocessing(eeg_band=[1, 40], fnirs_tddr=True)
    Preprocessing(eeg_band=(1.0, 40.0), fnirs_tddr=True)
    >>> Preprocessing.preset("hons2026", eeg_notch=60).eeg_band
    (1.0, 70.0)
    """

    causal: bool = False
    eeg_channels: tuple[str, ...] = ()
    eeg_bads: tuple[str, ...] = ()
    eeg_noise_ratio: float | None = None
    eeg_band: Band | None = None
    eeg_notch: float | None = None
    eeg_reference: str | tuple[str, ...] | None = None
    eeg_eog_regression: bool = False
    eeg_ica: bool = False
    eeg_ica_seed: int = 0
    eeg_reject: float | None = None
    fnirs_channels: tuple[str, ...] = ()
    fnirs_bads: tuple[str, ...] = ()
    fnirs_max_distance: float | None = 0.06
    fnirs_min_coupling: float | None = None
    fnirs_tddr: bool = False
    fnirs_short_distance: float = SHORT_DISTANCE
    fnirs_short_regression: bool = True
    fnirs_keep_short: bool = False
    fnirs_beer_lambert: bool = True
    fnirs_ppf: float | tuple[float, ...] = 6.0
    fnirs_band: Band | None = (0.01, 0.7)
    fnirs_reject: float | None = None
    optional: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name, (convert, allowed) in _RULES.items():
            value = getattr(self, name)
            try:
                object.__setattr__(self, name, convert(value))
            except (TypeError, ValueError):
                raise ValueError(f"{name} must be {allowed}; got {value!r}.") from None
        for name in ("fnirs_ppf", "fnirs_reject"):
            if not self.fnirs_beer_lambert and name in self._changed():
                raise ValueError(
                    f"{name} applies to haemoglobin, so it needs fnirs_beer_lambert=True."
                )
        for name, (step, instead) in _NOT_CAUSAL.items():
            if self.causal and getattr(self, name):
                raise ValueError(
                    f"{step} is fitted to a whole run, so it cannot be causal. Use {name}=False. "
                    f"{instead}"
                )

    @classmethod
    def preset(cls, name: str, **changes: Any) -> "Preprocessing":
        """Return the settings that a study used.

        Parameters
        ----------
        name : {"hons2026", "chiarelli2018", "cooney2022", "ghonchi2020"}
            The study.
        **changes
            Fields to change. Unlike the study's own values, these are not optional.

        Returns
        -------
        Preprocessing
            The settings.
        """
        if name not in _PRESETS:
            raise ValueError(f"No preset is called {name!r}. Choose from {', '.join(_PRESETS)}.")
        optional = [field for field in _PRESETS[name] if field not in changes]
        return as_preprocessing({**_PRESETS[name], "optional": optional, **changes})

    def __repr__(self) -> str:
        changed = (f"{name}={value!r}" for name, value in self._changed().items())
        return f"Preprocessing({', '.join(changed)})"

    def _changed(self) -> dict[str, Any]:
        """Return the fields that differ from their defaults."""
        values = ((field, getattr(self, field.name)) for field in fields(self))
        return {field.name: value for field, value in values if value != field.default}

    def _insists(self, name: str) -> bool:
        """Return whether a field's step must run exactly as given."""
        # A trained decoder has to make do with the electrodes and optodes of the day.
        adapts = name in _NEED_CHANNELS and getattr(self, f"{name.partition('_')[0]}_channels")
        return name in self._changed() and name not in self.optional and not adapts


def as_preprocessing(value: Preprocessing | Mapping[str, Any] | str | None) -> Preprocessing:
    """Read None as the defaults, a string as a preset and a mapping as fields."""
    if value is None or isinstance(value, Preprocessing):
        return value or Preprocessing()
    if isinstance(value, str):
        return Preprocessing.preset(value)
    if not isinstance(value, Mapping):
        raise TypeError(
            "preprocessing must be a Preprocessing, the name of a preset, a dict of fields or "
            f"None; got {type(value).__name__}."
        )
    if unknown := [str(name) for name in value if name not in _RULES]:
        raise ValueError(
            f"Preprocessing has no field {', '.join(unknown)}. Its fields are {', '.join(_RULES)}."
        )
    return Preprocessing(**value)
