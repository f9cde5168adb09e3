"""What the decoder does when samples or markers are late, missing or damaged."""

import tracemalloc
from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, ClassifierMixin

from skbimod import HybridClassifier, LiveDecoder, Preprocessing, read_recording


def without(stream, start, stop):
    data, stamps = stream
    kept = (stamps < start) | (stamps >= stop)
    return data[:, kept], stamps[kept]


def lost(decoder):
    return [entry.reason for entry in decoder.log if entry.kind == "dropped trial"]


class Recorder(ClassifierMixin, BaseEstimator):
    """Gives the first and the last value of a trial's first channel as its two probabilities."""

    def __init__(self, needs=1):
        self.needs = needs

    def fit(self, X=None, y=None):
        self.classes_ = np.array(["first", "last"])
        return self

    def predict_proba(self, X):
        if len(X.modalities) < self.needs:
            raise ValueError("It needs both.")
        return X.eeg.data[:, 0, [0, -1]]


def clock_reader(sfreq=100, **options):
    pairing = {"events": {"go": "go"}, "eeg_window": (0, 2)}
    model = Recorder().fit(), pairing | {"preprocessing": Preprocessing(causal=True)}
    return LiveDecoder(model, eeg=mne.create_info(["Cz"], sfreq, "eeg"), **options)


def test_a_marker_may_be_a_minute_late(session, expected, assert_same):
    assert_same(session.play(delay=60), expected)
    decoder = session.decoder()
    with pytest.warns(UserWarning, match="No decision for trial 0.*no longer kept"):
        decisions = session.play(decoder, delay=100)
    assert lost(decoder) == ["too_late"] * 4
    assert_same(decisions, expected[4:])


def test_stray_and_doubled_markers_start_no_trial(session, expected, assert_same):
    strays = [("", 30.0), ("\x00", 31.0), ("T9", 50.0), ("T9", 60.0)]
    doubles = [(name, onset + 0.01) for name, onset, _ in session.markers]
    decoder = session.decoder()
    assert_same(session.play(decoder, markers=[*session.markers, *strays, *doubles]), expected)
    assert [entry.reason for entry in decoder.log].count("unknown_marker") == 3


@pytest.mark.parametrize(("silent", "other"), [("fnirs", "eeg"), ("eeg", "fnirs")])
@pytest.mark.parametrize("n_complete", [0, 3])
def test_one_device_goes_on_alone(session, expected, assert_same, silent, other, n_complete):
    streams, decoder = session.streams(), session.decoder()
    streams[silent] = without(
        streams[silent], session.onsets[n_complete] * bool(n_complete), np.inf
    )
    with pytest.warns(UserWarning, match="alone, as the .* is silent"):
        decisions = session.play(decoder, streams)
    alone = replace(session, raws={other: session.raws[other]}).offline()
    assert_same(decisions, pd.concat([expected[:n_complete], alone[n_complete:]]))
    assert set(decisions["decoded_from"][n_complete:]) == {other}
    assert all(f"{silent}:silent" in doubt for doubt in decisions["doubt"][n_complete:])
    assert decoder.health == {silent: "silent", other: "ok"}


def test_a_decoder_that_needs_both_withholds_its_decisions(session):
    streams, needy = session.streams(), replace(session, model=Recorder(needs=2).fit())
    streams["fnirs"] = without(streams["fnirs"], session.onsets[5], np.inf)
    with pytest.warns(UserWarning, match="the fNIRS is silent, and the decoder refused"):
        assert len(needy.play(streams=streams)) == 5
    with pytest.raises(ValueError, match="needs both"):
        needy.decoder(fnirs=None)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("start", "seconds"), [(-1.05, 0.1), (3.97, 0.1), (1, 0.8), (-4, 2), (1, 12)]
)
def test_no_decision_uses_a_window_with_a_gap(session, expected, seconds, start):
    streams, start = session.streams(), session.onsets[3] + start
    streams["eeg"] = without(streams["eeg"], start, start + seconds)
    decisions = session.play(streams=streams, longest=6)
    assert decisions["decoded_from"][3] == "fnirs"
    assert decisions["doubt"][3].startswith("eeg:")
    spared = [0, 1, 2, 5, 6, 7]
    np.testing.assert_allclose(decisions["p_left"][spared], expected["p_left"][spared])


@pytest.mark.parametrize(("side", "value"), [("eeg", np.nan), ("fnirs", np.nan), ("fnirs", 0)])
def test_invalid_samples_cost_their_trial_as_in_a_file(session, assert_same, side, value):
    raw = session.raws[side].copy()
    first = raw.time_as_index(session.onsets[3] + 1)[0]
    raw[0, first : first + 3] = value
    damaged = replace(session, raws=session.raws | {side: raw})
    with pytest.warns(UserWarning, match="No decision for trial 3.*invalid samples"):
        decisions = damaged.play()
    assert decisions["trial"].tolist() == [0, 1, 2, 4, 5, 6, 7]
    assert_same(decisions, damaged.offline())


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("start", [0, 52])
def test_a_device_that_only_sends_nan_counts_as_silent(session, start):
    streams, decoder = session.streams(), session.decoder()
    streams["fnirs"][0][:, streams["fnirs"][1] >= start] = np.nan
    decisions = session.play(decoder, streams)
    assert decisions["doubt"].tolist()[-4:] == ["fnirs:invalid_samples"] * 4
    assert decoder.health["fnirs"] != "ok"


@pytest.mark.filterwarnings("ignore:.*(C3|bridged)")
def test_a_channel_that_is_dead_from_the_start_is_treated_as_in_a_file(session, assert_same):
    raw = session.raws["eeg"].copy()
    raw[raw.ch_names.index("C4"), :] = 0
    dead = replace(session, raws=session.raws | {"eeg": raw})
    with pytest.warns(UserWarning, match="C4"):
        assert_same(dead.play(), dead.offline())


def test_limits_bad_spans_and_the_warm_up_withhold_trials(session):
    cleaning = Preprocessing(causal=True, eeg_reject=1e-3)
    limited = replace(session, pairing=session.pairing | {"preprocessing": cleaning})
    streams, decoder = limited.streams(), limited.decoder()
    streams["eeg"][0][0, round(session.onsets[2] * 100)] = 2e-3
    markers = [("T1", 3.0), *session.markers, ("BAD_cough", session.onsets[4] + 6, 1.0)]
    with pytest.warns(UserWarning, match="No decision"):
        assert len(limited.play(decoder, streams, markers)) == 6
    assert lost(decoder) == ["warm_up", "amplitude_limit", "bad_span"]


def test_data_unlike_the_training_data_are_marked(session):
    streams = session.streams()
    streams["eeg"][0][:] *= 24
    with pytest.warns(UserWarning, match="EEG") as caught:
        decisions = session.play(streams=streams)
    assert set(decisions["doubt"]) == {"eeg:size"}
    assert len(caught) == 1


@pytest.mark.filterwarnings("ignore:The EEG stream states")
@pytest.mark.parametrize(
    "stamp",
    [
        lambda times, rng: times,
        lambda times, rng: times + rng.normal(0, 0.01, len(times)),
        lambda times, rng: times[: len(times) // 12 * 12].reshape(-1, 12).mean(axis=1).repeat(12),
        lambda times, rng: np.where(abs(times - 21.9) < 0.15, 22.05, times),  # sent after a stall
    ],
    ids=["exact", "jittered", "bunched", "stalled"],
)
@pytest.mark.parametrize("stated", [100, 87])
def test_windows_are_cut_by_the_smoothed_stamps(stamp, stated):
    times, onsets, results = np.arange(6000) / 100, [10.0, 20.0, 40.5], []
    stamps = 5000 + stamp(times, np.random.default_rng(0))
    for size in (7, 6000):
        decoder, rows = clock_reader(stated), []
        for onset in onsets:
            decoder.mark("go", 5000 + onset)
        for start in range(0, 6000, size):
            decoder.push("eeg", times[None, start : start + size], stamps[start : start + size])
            rows += decoder.poll()
        results.append(pd.DataFrame(rows))
    assert results[0].equals(results[1])
    np.testing.assert_allclose(results[0]["p_first"], onsets, atol=0.011)
    np.testing.assert_allclose(results[0]["p_last"], np.add(onsets, 2 - 1 / stated), atol=0.02)
    assert any(entry.reason == "rate_from_stamps" for entry in decoder.log) == (stated != 100)


def test_the_stamps_of_a_real_device_place_windows_as_the_file_reader_does(data_dir):
    pyxdf = pytest.importorskip("pyxdf")
    path = data_dir / "formats/xdf/tapping.xdf"
    streams = pyxdf.load_xdf(path, dejitter_timestamps=False)[0]
    named = {own["info"]["name"][0]: own for own in streams if len(own["time_stamps"])}
    stamps = named["Photon_Cap_C2022044_RAW"]["time_stamps"]
    with pytest.warns(UserWarning, match="header says"):
        raw = read_recording(path, "fnirs")
    decoder = clock_reader(7.884)
    decoder.push("eeg", (stamps - stamps[0])[None], stamps)
    for onset in (onsets := np.unique(raw.annotations.onset.round())[2:-2]):
        decoder.mark("go", stamps[0] + onset)
    with pytest.warns(UserWarning, match="states 7.884 Hz, but its time stamps give"):
        decisions = pd.DataFrame(decoder.poll())
    np.testing.assert_allclose(decisions["p_first"], onsets, atol=1 / 9)


def test_decisions_after_a_step_back_are_marked():
    decoder, times = clock_reader(), np.arange(3000) / 100
    decoder.push("eeg", times[None], times)
    decoder.mark("go", 29)
    with pytest.warns(UserWarning, match="jump by -20|step back over it"):
        decoder.push("eeg", 100 + times[None], 10 + times)
    decoder.mark("go", 20)
    (row,) = decoder.poll()
    assert (row["p_first"], row["doubt"], lost(decoder)) == (110, "eeg:clock", ["stamps_jump"])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("jump", [1.7e9, -500])
def test_a_jump_of_the_clock_neither_hangs_nor_ends_the_decisions(jump):
    decoder, times = clock_reader(every=1), np.arange(1000) / 100
    decoder.push("eeg", times[None], times)
    assert [row["p_first"] for row in decoder.poll()] == list(range(3, 9))
    decoder.push("eeg", times[None], times + jump)
    assert [row["p_first"] for row in decoder.poll()] == list(range(2, 9))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("offset", [1.7e9, -1.7e9])
def test_a_stream_on_another_clock_is_not_waited_for(session, offset):
    streams = session.streams()
    data, stamps = streams["fnirs"]
    streams["fnirs"] = data, stamps + offset, stamps
    assert session.play(streams=streams)["decoded_from"].tolist() == ["eeg"] * 8


@pytest.mark.filterwarnings("ignore")
def test_a_restarted_sender_may_change_its_channels(session, expected):
    decoder, streams = session.decoder(), session.streams()
    before = {side: without(own, 52, np.inf) for side, own in streams.items()}
    first = session.play(decoder, before, session.markers[:3])
    eeg = session.raws["eeg"]
    decoder.reconnect("eeg", eeg.copy().reorder_channels(eeg.ch_names[::-1]).info)
    after = {side: without(own, 0, 52) for side, own in streams.items()}
    after["eeg"] = after["eeg"][0][::-1], after["eeg"][1]
    decisions = pd.concat([first, session.play(decoder, after, session.markers[3:])])
    assert decisions["decoded_from"].tolist() == ["hybrid"] * 3 + ["fnirs"] + ["hybrid"] * 4
    np.testing.assert_allclose(decisions["p_left"][4:], expected["p_left"][4:])


def test_a_slow_decoder_skips_to_the_newest_window():
    ticks = iter(np.arange(0, 1e4, 2.0))  # every look at the clock takes two seconds
    decoder, times = clock_reader(every=1, clock=lambda: next(ticks)), np.arange(3000) / 100
    decoder.push("eeg", times[None], times)
    with pytest.warns(UserWarning, match="No decision"):
        rows = decoder.poll()
    assert [row["onset"] for row in rows] == [3, 28]
    assert "too_slow" in lost(decoder)


def test_latency_counts_from_the_last_sample():
    decoder, times = clock_reader(clock=lambda: 8.0), np.arange(800) / 100
    decoder.push("eeg", times[None], times)
    decoder.mark("go", 5)
    assert decoder.poll()[0]["latency"] == pytest.approx(8 - 6.99)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("polls", [True, False])
def test_memory_stays_flat(polls):
    decoder, times, used = clock_reader(every=200), np.arange(10_000) / 100, []
    tracemalloc.start()
    for start in range(0, 4000, 100):
        decoder.push("eeg", times[None], start + times)
        decoder.mark(f"note {start}", start)
        if polls:
            decoder.poll()
        used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert max(used[20:]) < 1.1 * max(used[:20]) + 50_000


def test_markers_without_samples_are_limited(monkeypatch):
    monkeypatch.setattr("skbimod._live._schedule.MOST_MARKERS", 3)
    decoder = clock_reader()
    for onset in range(3):
        decoder.mark("go", onset)
    with pytest.warns(UserWarning, match="go at 0.00 s: 3 later markers"):
        decoder.mark("go", 3)


def test_a_modality_that_the_decoder_does_not_read_is_not_waited_for(train):
    session = train(HybridClassifier("eeg", views=["alpha"]))
    decisions = session.play(streams={"eeg": session.streams()["eeg"]})
    assert decisions["doubt"].tolist() == [""] * 8


def failing(session, side, names, value, start=28, stop=np.inf):
    raw = session.raws[side].copy()
    span = np.flatnonzero((start <= raw.times) & (raw.times < stop))
    raw[names, span[0] : span[-1] + 1] = value
    return replace(session, raws=session.raws | {side: raw})


@pytest.fixture(scope="module")
def regressing(train):
    cleaning = {"eeg_band": (1, 40), "eeg_reference": "average", "eeg_eog_regression": True}
    return train(HybridClassifier(views=["alpha", "haemodynamic"]), cleaning=cleaning)


def pinned(session, **channels):
    """Name the channels of the decoder in its cleaning, as ``skbimod decode`` does."""
    cleaning = replace(session.pairing["preprocessing"], **channels)
    return replace(session, pairing=session.pairing | {"preprocessing": cleaning})


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("helpers", [False, True])
def test_channels_that_die_later_cost_no_later_trial(regressing, assert_same, helpers):
    names = {side: recipe.names for side, recipe in regressing.model.recipe_.items()}
    sensors = {"eeg": "C4", "fnirs": names["fnirs"][0].split()[0]}
    if helpers:  # an EOG and a short pair
        pairs = [name.split()[0] for name in regressing.raws["fnirs"].ch_names]
        short = next(pair for pair in pairs if f"{pair} hbo" not in names["fnirs"])
        sensors = {"eeg": regressing.raws["eeg"].copy().pick("eog").ch_names[0], "fnirs": short}
    light = next(n for n in regressing.raws["fnirs"].ch_names if n.split()[0] == sensors["fnirs"])
    dead = failing(regressing, "eeg", sensors["eeg"], 0.1, start=3)
    dead = failing(dead, "fnirs", light, np.nan, start=regressing.onsets[2] + 1)
    decoder = dead.decoder()
    decisions = dead.play(decoder)
    channels = {f"{side}_channels": own for side, own in names.items()}
    assert_same(decisions, pinned(dead, **channels).offline())
    assert decisions["trial"].tolist()[-4:] == [4, 5, 6, 7]
    assert set(decisions["decoded_from"]) == {"hybrid"}
    healthy = regressing.offline()["p_left"][decisions["trial"]]
    assert np.corrcoef(decisions["p_left"], healthy)[0, 1] > 0.8
    assert {own.item for own in decoder.log if own.reason == "lost_channel"} == {*sensors.values()}
    bridged = {own.item.split(": ")[1].split()[0] for own in decoder.log if own.reason == "flat"}
    assert bridged == (set() if helpers else {*sensors.values()})
    assert decoder.health == {side: f"invalid in {name}" for side, name in sensors.items()}


@pytest.mark.filterwarnings("ignore")
def test_a_decoder_that_cannot_bridge_gets_no_dead_channel(session):
    eeg = replace(session, model=Recorder().fit(), raws={"eeg": session.raws["eeg"]})
    eeg = pinned(eeg, eeg_channels=("C3", "Cz", "C4"))
    dead = failing(eeg, "eeg", "C4", np.nan, session.onsets[2] - 6, session.onsets[5] - 6)
    decoder = dead.decoder()
    assert dead.play(decoder)["trial"].tolist() == [0, 1, 5, 6, 7]
    assert lost(decoder) == ["lost_channel"] * 3


def test_a_block_that_holds_no_window_is_logged():
    decoder, times = clock_reader(every=1), np.arange(1500) / 100
    decoder.mark("go", 5, 1.5)
    decoder.mark("go", 10, 2)
    decoder.push("eeg", times[None], times)
    with pytest.warns(UserWarning, match="go at 5.00 s: no window"):
        assert [row["onset"] for row in decoder.poll()] == [10]
    assert lost(decoder) == ["short_block"]


@pytest.mark.filterwarnings("ignore")
def test_haemoglobin_without_positions_warns_that_short_pairs_are_not_found(session):
    nirs = mne.preprocessing.nirs
    raw = nirs.beer_lambert_law(nirs.optical_density(session.raws["fnirs"]))
    bare = mne.create_info(raw.ch_names, raw.info["sfreq"], raw.get_channel_types())
    with pytest.warns(UserWarning, match="regression was skipped.*no positions"):
        session.decoder(fnirs=bare).push("fnirs", *raw[:, :50])
