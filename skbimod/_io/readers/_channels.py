"""Which channels of a recording are brain signals, and which of them the user wants."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from ..._trials import listing, split_haemoglobin
from ._annotations import annotate
from ._channel_names import channels_named, is_input, kind_by_name, odd_names, pair_of
from ._content import Finding, judge_channels
from ._options import KINDS
from ._pulses import add_input_markers, holds_codes, in_codes, pulse_markers, whole_channels
from ._recording import Recording, picks_of

_BRAIN = KINDS["eeg"] + KINDS["fnirs"]


def _names_of(recording: Recording, kinds: tuple[str, ...]) -> list[str]:
    return [recording.raw.ch_names[pick] for pick in picks_of(recording.raw, kinds)]


def _set_types(recording: Recording, kinds: Mapping[str, str]) -> None:
    if kinds:
        recording.editable().set_channel_types(kinds, on_unit_change="ignore", verbose="error")


def _read_analogue_triggers(recording: Recording, name: str) -> bool:
    """Annotate the pulses of a trigger line, unless it holds plain codes; tell which it was."""
    raw = recording.raw
    line = in_codes(next(whole_channels(raw, [name]))[1])
    if holds_codes(line):
        return False
    annotate(recording, pulse_markers(name, line, raw.times))
    return True


def set_given_types(recording: Recording, types: Mapping[str, str]) -> set[str]:
    """Apply the types that the user gave, and return the names of those channels."""
    names = recording.raw.ch_names
    given = {own: kind for name, kind in types.items() for own in channels_named(name, names)}
    already = _names_of(recording, ("stim",))
    _set_types(recording, given)
    for name, kind in given.items():
        recording.note("step", name, f"given the type {kind}", "type_given")
        if kind == "stim" and name not in already:
            _read_analogue_triggers(recording, name)
    return set(given)


def set_types_by_name(recording: Recording, settled: set[str]) -> None:
    """Correct the type of channels that are typed as brain signals but named as something else."""
    names = [name for name in _names_of(recording, _BRAIN) if name not in settled]
    kinds = {name: kind for name in names if not pair_of(name) and (kind := kind_by_name(name))}
    for name in _names_of(recording, ("hbo",)):
        if name not in settled and split_haemoglobin(name)[1] == "hbr":
            kinds[name] = "hbr"
    _set_types(recording, kinds)
    for name, kind in kinds.items():
        recording.note("step", name, f"taken as {kind}, by name", "type_by_name")
        if kind == "stim":
            _read_analogue_triggers(recording, name)
    add_input_markers(recording, [name for name in kinds if is_input(name)])


def _leave_out(recording: Recording, name: str, finding: Finding) -> None:
    """Keep a channel from the decoder. It stays in the Raw, and a trigger line gives markers."""
    if pair_of(name):  # a bad channel takes the rest of its pair with it
        recording.editable().info["bads"] += [name]
    elif finding is Finding.TRIGGER_LINE and not _read_analogue_triggers(recording, name):
        _set_types(recording, {name: "stim"})
    else:
        _set_types(recording, {name: "misc"})


def how_to_overrule(name: str, kind: str, kept: bool) -> str:
    """Say what was done with a doubtful channel of this type, and how to do the opposite."""
    if kept:
        return f"It was kept; to leave it out, pass channel_types={{{name!r}: 'misc'}}"
    return f"It was left out; to keep it, pass channel_types={{{name!r}: {kind!r}}}"


def _warn(recording: Recording, names: list[str], finding: Finding, kind: str, kept: bool) -> None:
    told = f"{listing(names)} may not be a brain signal: {finding.value}"
    fix = how_to_overrule(names[0], kind, kept)
    recording.note("warning", ", ".join(names), f"{told}. {fix}", finding.name.lower())


def _may_be_brain(name: str, finding: Finding, odd: set[str], causal: bool) -> bool:
    """Tell whether a finding leaves enough doubt to keep the channel."""
    # A sensor that fails during a run looks like this, which a live system cannot know beforehand.
    may_have_failed = causal and finding in (Finding.OUT_OF_SCALE, Finding.STEPWISE)
    if may_have_failed or finding is Finding.PULSES_IN_SIGNAL:
        return name not in odd
    return finding is Finding.COUNTER and bool(pair_of(name))  # light may only drift


def set_types_by_content(recording: Recording, settled: set[str], causal: bool) -> None:
    """Leave out, or warn of, the channels whose samples are not those of a brain signal."""
    settled = settled | set(recording.raw.info["bads"])
    for kind in sorted(set(recording.raw.get_channel_types()) & set(_BRAIN)):
        peers, findings = _names_of(recording, (kind,)), judge_channels(recording.raw, kind)
        findings = {name: found for name, found in findings.items() if name not in settled}
        # If every channel is odd, as in made-up data without noise, none can be singled out.
        all_odd = len(findings) == len(peers)
        groups, odd = defaultdict(list), odd_names(peers) if findings else set()
        for name, finding in findings.items():
            kept = all_odd or _may_be_brain(name, finding, odd, causal)
            groups[finding, kept].append(name)
            if not kept:
                _leave_out(recording, name, finding)
        for (finding, kept), names in groups.items():
            _warn(recording, names, finding, kind, kept)


def keep_channels(recording: Recording, wanted: Sequence[str]) -> None:
    """Keep only these brain channels. A modality of which none is named keeps all."""
    chosen = {own for name in wanted for own in channels_named(name, recording.raw.ch_names)}
    pairs = {pair_of(name) for name in chosen} - {None}
    for kinds in KINDS.values():
        names = _names_of(recording, kinds)
        others = [name for name in names if name not in chosen and pair_of(name) not in pairs]
        if 0 < len(others) < len(names):
            recording.editable().drop_channels(others)
            for name in others:
                recording.note(
                    "dropped channel", name, "not among the chosen channels", "not_chosen"
                )
