import mne
import numpy as np
import pytest

from skbimod._io.events import parse_events, read_markers, spellings


def stim(values, name="STI"):
    return mne.io.RawArray([values], mne.create_info([name], 100, "stim"), verbose="error")


def events_in(raw, warn=None):
    table = read_markers(raw, warn)
    return [[round(onset * 100), int(code)] for onset, code, _ in table.to_numpy()]


@pytest.mark.parametrize("seed", range(10))
def test_held_overlapping_and_falling_codes_agree_with_mne(seed):
    rng = np.random.default_rng(seed)
    levels = rng.choice([0, 0, 0, 1, 2, 3, 8, 256, 258], 60)
    raw = stim(np.repeat(levels, rng.integers(2, 30, 60)))
    assert events_in(raw) == mne.find_events(raw, verbose="error")[:, ::2].tolist()


@pytest.mark.parametrize(
    ("idle", "flag"),
    [(0, 1 << 16), (1 << 20 | 1 << 16, 1 << 20), (-(1 << 23), 1 << 22), (0xFF00, 1 << 16)],
)
def test_biosemi_status_bits_are_no_codes(idle, flag):
    line = np.full(400, idle)
    line[100:110] |= 1
    line[200:210] |= 2
    line[150:250] ^= flag
    assert events_in(stim(line, "Status")) == [[100, 1], [200, 2]]


def test_a_button_on_an_upper_line_that_idles_high():
    line = np.full(400, 0xFF00)
    line[100:110] |= 1
    line[200:220] &= ~0x100
    assert events_in(stim(line, "Status")) == [[100, 1], [200, 256]]


def test_a_code_that_starts_with_part_of_its_bits_counts_once():
    line = np.r_[np.zeros(50), 1, 3, 3, 3, 2, np.zeros(45), 1, np.zeros(50)]
    assert events_in(stim(line)) == [[51, 3], [100, 1]]
    assert events_in(stim(line * 1e-6)) == [[51, 3], [100, 1]]


@pytest.mark.parametrize(("levels", "n_doubts"), [([0, 1, 2, 1, 2], 1), ([0, 1, 257, 1, 0], 0)])
def test_a_line_that_holds_each_code_until_the_next_is_pointed_out(levels, n_doubts):
    doubts = []
    events_in(stim(np.repeat(levels, 50)), doubts.append)
    assert len(doubts) == n_doubts


@pytest.mark.parametrize("misread_as", ["latin-1", "cp1252"])
@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("gbk", ["左手", "右手"]),
        ("shift_jis", ["ひだり", "みぎ"]),
        ("cp1251", ["лево", "право"]),
        ("utf-8", ["Füße", "Hände"]),
    ],
)
def test_a_marker_is_found_in_another_code_page(encoding, names, misread_as):
    found = [f"Comment/{name.encode(encoding).decode(misread_as)}" for name in names]
    assert [spellings(name, found) for name in names] == [[name] for name in found]


def test_breaks_are_no_markers():
    raw = stim(np.zeros(500))
    raw.annotations.append([1, 2, 3], 0, ["New Segment/", "boundary", "go"])
    assert read_markers(raw)["marker"].tolist() == ["go"]


def test_one_device_may_lack_a_marker_but_not_both():
    assert parse_events({"a": (1, None)}) == {"eeg": {"a": ["1"]}, "fnirs": {"a": []}}
    with pytest.raises(ValueError, match="must be a marker"):
        parse_events({"a": (None, [])})
