"""Channel names: their spellings, and what they say about a channel's type."""

import re
from collections.abc import Iterable

from ..._trials import listing, site_of, standard_name
from ._options import ReadOptions

_PREFIX = re.compile(r"^(eeg|pol)[\s_:-]+", re.IGNORECASE)
_PAIR = re.compile(r"(S\d+)[_-](D\d+)(?!\d)", re.IGNORECASE)
# The sockets of an amplifier for other devices, which often carry triggers.
_INPUT = r"^(dc|erg|din|ain)[\s_-]*(in(put)?)?[\s_-]*\d*$|^(analog(ue)?|digital)[\s_-]*(ch|in)"
_KIND_BY_NAME = {
    "eog": r"(?<![a-z])[hvlr]?eog|^[hv]eo[lrud]?$|^(loc|roc)\b",
    "ecg": r"(?<![a-z])e[ck]g",
    "emg": r"(?<![a-z])emg",
    "stim": r"^(status|trigs?|trg|ttl|events?|stim?)[\s_-]*\d*$|marker|trigger",
    "misc": r"^(accel|gyro|aux|misc|respir|gsr|temperature|ppg|plet|s[ap]o2|etco2|pulse|photo"
    r"|heart|battery|packet|interpolated|(acc[xyz]?|resp|eda|temp|time|label|class)(?![a-z]))"
    r"|\baux$|counter|time ?stamp|sample.?(index|number)"
    rf"|{_INPUT}|^\$a\d|^[ce]q[_.]|raw_?cq",  # Nihon Kohden's references; Emotiv's quality
}


def kind_by_name(name: str) -> str | None:
    """Return the type that a name such as ``VEOG`` or ``Trigger`` implies, if any."""
    name = _PREFIX.sub("", name.strip())
    kinds = (kind for kind, words in _KIND_BY_NAME.items() if re.search(words, name, re.IGNORECASE))
    return next(kinds, None)


def is_input(name: str) -> bool:
    """Tell the name of a socket for another device, such as ``DC01``."""
    return bool(re.search(_INPUT, _PREFIX.sub("", name.strip()), re.IGNORECASE))


def odd_names(names: Iterable[str]) -> set[str]:
    """Return the names that are not 10-5 sites, if most of the others are."""
    names = set(names)
    odd = {name for name in names if not standard_name(name)}
    return odd if len(odd) < len(names) / 2 else set()


def pair_of(name: str) -> str | None:
    """Return the source-detector pair of an fNIRS name such as ``S1_D2 760``, if it has one."""
    found = _PAIR.match(name)
    return f"{found[1]}_{found[2]}".upper() if found else None


def channels_named(wanted: str, names: Iterable[str]) -> list[str]:
    """Find the channels that a user's name means: one electrode, or all of an fNIRS pair."""
    names = list(names)
    if wanted in names:
        return [wanted]
    return [name for name in names if _spelling(name) == _spelling(wanted)]


def _spelling(name: str) -> str:
    return pair_of(name) or site_of(name) or re.sub(" hb[or]$", "", name.strip().casefold())


def check_channel_names(options: ReadOptions, names: Iterable[str]) -> None:
    """Refuse a name in the options that none of these channels has."""
    names = list(dict.fromkeys(names))
    for option, wanted in (
        ("channel_types", options.channel_types),
        ("`channels`", options.channels),
    ):
        if unknown := [name for name in wanted or () if not channels_named(name, names)]:
            raise ValueError(
                f"{option} names {listing(map(repr, unknown))}, but there is no such channel. "
                f"The channels are {listing(names, 80)}."
            )


def standard_names(names: list[str]) -> dict[str, str]:
    """Map EEG names to their 10-5 spelling, unless two names would become the same."""
    spelled = [standard_name(name) or name for name in names]
    return {
        old: new
        for old, new in zip(names, spelled, strict=True)
        if old != new and spelled.count(new) == 1
    }
