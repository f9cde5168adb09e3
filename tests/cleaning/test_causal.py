import pickle

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from skbimod import Preprocessing, pair_recordings
from skbimod._cleaning import CleaningStream, clean_eeg, clean_fnirs, pin_to_trials
from skbimod.datasets import simulate_recordings

CLEAN = {"eeg": clean_eeg, "fnirs": clean_fnirs}
EVERYTHING = Preprocessing(
    causal=True,
    eeg_noise_ratio=5,
    eeg_band=(1, 40),
    eeg_notch=50,
    eeg_reference="average",
    eeg_eog_regression=True,
    optional=["eeg_eog_regression"],
)


@pytest.fixture(scope="module")
def recordings():
    options = {"n_trials": 6, "n_runs": 1, "n_eeg_channels": 10, "eeg_sfreq": 125}
    eeg, fnirs = simulate_recordings(random_state=0, **options)[:2]
    return {"eeg": eeg[0], "fnirs": fnirs[0]}


def first_sources(raw):
    return raw.pick([name for name in raw.ch_names if name[:3] in ("S1_", "S2_", "S3_", "S4_")])


@pytest.fixture(params=["eeg", "fnirs", "real eeg", "real fnirs"])
def damaged(request, recordings):
    """A recording with a late start, a dead channel, NaN, a stuck channel and a long outage."""
    modality = request.param.split()[-1]
    raw = recordings[modality].copy()
    if request.param.startswith("real"):
        name = {"eeg": "eegmmidb/S003/S003R04.edf", "fnirs": "paired/S003/run-1_nirs.snirf"}
        raw = mne.io.read_raw(request.getfixturevalue("data_dir") / name[modality], verbose="error")
        raw = (first_sources(raw) if modality == "fnirs" else raw).load_data(verbose="error")
    raw.crop(0, 20 if modality == "eeg" else 100)
    at = np.linspace(0, raw.n_times, 11).astype(int)
    raw[:, :7] = 0
    raw[[4, 8]] = 1.0
    raw[0, at[3] : at[3] + 2] = np.nan
    raw[1, at[4] : at[5]] = raw.get_data()[1, at[4]]
    raw[:, at[6] : at[7]] = np.inf
    return modality, raw


def white_noise(n_channels, n_times, kinds="eeg"):
    data = np.random.default_rng(0).normal(0, 1e-5, (n_channels, n_times))
    return data, mne.create_info(n_channels, 200, kinds)


def streamed(data, info, modality="eeg", **fields):
    return CleaningStream(info, modality, Preprocessing(causal=True, **fields)).push(data)


def usable_samples(raw):
    return ~np.isnan(raw.get_data([0], reject_by_annotation="NaN", verbose="error")[0])


def test_any_chunking_gives_the_samples_of_the_file(damaged):
    modality, raw = damaged
    data, join = raw.get_data(), round(0.85 * raw.n_times)
    raw.annotations.append(raw.first_time + join / raw.info["sfreq"], 0, "EDGE boundary")
    whole = CLEAN[modality](raw, EVERYTHING).raw
    rng = np.random.default_rng(0)
    for longest in (12, 1000):
        stream, parts = CleaningStream(raw.info, modality, EVERYTHING), []
        for segment in np.split(data, [join], axis=1):
            stream.restart()
            cuts = np.cumsum(rng.integers(0, longest, segment.shape[1] * 2))
            chunks = np.split(segment, cuts[cuts < segment.shape[1]], axis=1)
            parts += map(stream.push, chunks)
        cleaned, usable = map(np.hstack, zip(*parts, strict=True))
        is_bad = np.isin(stream.info.ch_names, stream.info["bads"])
        assert is_bad.any()
        assert np.isnan(cleaned[is_bad][:, usable]).all()
        assert np.isfinite(cleaned[~is_bad]).all()
        assert_array_equal(cleaned[~is_bad], whole.get_data())
        assert_array_equal(usable, usable_samples(whole))
    assert 0.3 < usable.mean() < 0.8
    assert_array_equal(data, raw.get_data())


def test_later_samples_change_nothing(damaged):
    modality, raw = damaged
    expected, rng = CLEAN[modality](raw, EVERYTHING), np.random.default_rng(0)
    for change in (np.nan, 0, 1000):
        cut, other = rng.integers(raw.n_times // 5, raw.n_times), raw.copy()
        rows = rng.permutation(len(raw.ch_names))[:5]
        other[rows, cut:] = change * np.nan_to_num(raw.get_data(rows, start=cut), posinf=1)
        other.annotations.append(raw.first_time + (cut + 1) / raw.info["sfreq"], 3, "BAD_move")
        got = CLEAN[modality](other, EVERYTHING)
        assert got.raw.ch_names == expected.raw.ch_names
        assert_array_equal(got.raw.get_data(stop=cut), expected.raw.get_data(stop=cut))
        assert_array_equal(usable_samples(got.raw)[:cut], usable_samples(expected.raw)[:cut])


@pytest.mark.parametrize("band", [(1, 40), (None, 40), (1, None)])
def test_the_filter_is_scipys_from_a_steady_start(band):
    data, info = white_noise(2, 2000)
    data += 0.02
    designs = zip((2, 4), band, ("highpass", "lowpass"), strict=True)
    sos = np.vstack(
        [signal.butter(*design, fs=200, output="sos") for design in designs if design[1]]
    )
    # The first sample only shows that the device has begun.
    state = signal.sosfilt_zi(sos)[:, None] * data[:, 1, None]
    expected, _ = signal.sosfilt(sos, data[:, 1:], zi=state)
    cleaned, usable = streamed(data, info, eeg_band=band)
    assert np.flatnonzero(~usable).tolist() == list(range(401))
    assert_allclose(cleaned[:, usable], expected[:, usable[1:]], atol=1e-13)


def test_hum_is_gone_when_the_warm_up_ends():
    times = np.arange(1200) / 200
    wanted = 1e-5 * np.sin(2 * np.pi * 2 * times)
    hum = 1e-3 * (np.sin(2 * np.pi * 30 * times) + np.cos(2 * np.pi * 90 * times))
    cleaned, usable = streamed([wanted + hum], white_noise(1, 1)[1], eeg_notch=30)
    assert np.abs(cleaned[0] - wanted)[usable].max() < 1e-3 * 10 ** (-50 / 20)


def test_regression_weights_are_the_least_squares_fit_to_the_past():
    data, info = white_noise(3, 4001, ["eeg", "eog", "eog"])
    data[0] += 0.01 + [0.5, -0.2] @ data[1:]
    cleaned, _ = streamed(data, info, eeg_eog_regression=True)
    past = data[:, 1:3601]  # the last sample ends a block of 2 s, so the glide is complete
    weights = np.linalg.lstsq(np.c_[past[1:].T, np.ones(3600)], past[0])[0][:2]
    assert_allclose(weights, [0.5, -0.2], atol=0.05)
    assert_allclose(data[0, -1] - cleaned[0, -1], weights @ (data[1:, -1] - data[1:, 1]))


def test_haemoglobin_differs_from_mnes_by_a_constant(recordings):
    raw, nirs = recordings["fnirs"], mne.preprocessing.nirs
    plain = Preprocessing(causal=True, fnirs_band=None, fnirs_short_regression=False)
    cleaned = clean_fnirs(raw, plain)
    expected = nirs.beer_lambert_law(nirs.optical_density(raw), ppf=6.0)
    for part in (cleaned.raw, cleaned.auxiliary["short"]):
        difference = (part.get_data() - expected.get_data(part.ch_names))[:, 30:]
        assert np.ptp(difference, axis=1).max() < 1e-15
    offline = clean_fnirs(raw, Preprocessing())
    assert cleaned.auxiliary["short"].ch_names == offline.auxiliary["short"].ch_names
    assert cleaned.quality.equals(offline.quality)


def test_short_channels_remove_as_much_as_offline(data_dir):
    raw = mne.io.read_raw(data_dir / "paired/S003/run-1_nirs.snirf", verbose="error")
    first_sources(raw).load_data(verbose="error")
    left = {}
    for causal in (False, True):
        before, after = (
            clean_fnirs(raw, Preprocessing(causal=causal, fnirs_short_regression=regression)).raw
            for regression in (False, True)
        )
        left[causal] = np.median(after.get_data().std(axis=1) / before.get_data().std(axis=1))
    assert left[True] < min(0.9, left[False] + 0.05)


@pytest.mark.parametrize(
    ("rows", "value", "length", "unusable"),
    [
        (0, np.nan, 3, range(1000, 1003)),
        (0, np.nan, 100, range(1000, 1500)),  # a new warm-up follows
        (0, 0, 100, range(0)),
        (0, 0, 150, range(1100, 1150)),
        (slice(None), 0, 100, range(1050, 1100)),
    ],
)
def test_which_samples_damage_costs(rows, value, length, unusable):
    data, info = white_noise(3, 2000)
    data[rows, 1000 : 1000 + length] = value
    _, usable = streamed(data, info)
    assert np.flatnonzero(~usable)[401:].tolist() == list(unusable)


def test_a_new_level_after_an_outage_does_not_ring():
    data, info = white_noise(2, 3000)
    data[:, 1000:1200], data[:, 1200:] = np.nan, data[:, 1200:] + 0.05
    cleaned, usable = streamed(data, info, eeg_band=(0.1, None))
    assert np.abs(cleaned[:, usable]).max() < 1e-4


def test_the_stream_names_failing_channels_and_its_state_does_not_grow():
    data, info = white_noise(3, 1000, ["eeg", "eeg", "eog"])
    stream, sizes = CleaningStream(info, "eeg", EVERYTHING), []
    data[1, -1] = np.nan
    for _ in range(20):
        stream.push(data)
        states = [vars(step) for step in stream.cleaner.steps]
        sizes.append(len(pickle.dumps([states, stream.log])))
    assert stream.failing == ["1"]
    assert max(sizes) < sizes[0] + 100


def test_poor_coupling_is_judged_in_a_longer_warm_up(recordings):
    raw = recordings["fnirs"].copy()
    raw["S2_D1 830"] = np.random.default_rng(0).uniform(1, 1.01, raw.n_times)
    stream = CleaningStream(raw.info, "fnirs", Preprocessing(causal=True, fnirs_min_coupling=0.4))
    stream.push(raw.get_data())
    assert stream.warm_up == 10
    assert stream.info["bads"] == ["S2_D1 hbo", "S2_D1 hbr"]


def test_pairing_drops_the_trials_in_the_warm_up():
    data, info = white_noise(2, 4000)
    raw = mne.io.RawArray(data, info, verbose="error")
    raw.set_annotations(mne.Annotations([2.5, 7, 12, 16], 0, ["1", "2", "1", "2"]))
    options = {"eeg_window": (-1, 2), "preprocessing": {"causal": True, "eeg_band": (1, 40)}}
    with pytest.warns(UserWarning, match="Dropped 1 trial.*BAD_warm_up"):
        X, _ = pair_recordings(raw, None, events={"a": "1", "b": "2"}, **options)
    assert_array_equal(X.eeg.data[0], streamed(data, info, eeg_band=(1, 40))[0][:, 1200:1800])


def test_what_cannot_be_done_is_refused():
    for field in ("eeg_ica", "fnirs_tddr"):
        with pytest.raises(ValueError, match=f"cannot be causal. Use {field}=False"):
            Preprocessing(causal=True, **{field: True})
    data, info = white_noise(2, 300)
    with pytest.raises(ValueError, match="causal=True"):
        CleaningStream(info, "eeg", Preprocessing())
    with pytest.raises(ValueError, match="no usable EOG"):
        CleaningStream(info, "eeg", Preprocessing(causal=True, eeg_eog_regression=True))
    with pytest.raises(ValueError, match=r"shape \(2, n_samples\); got \(300, 2\)"):
        streamed(data.T, info)
    with pytest.raises(ValueError, match="to warm up"):
        clean_eeg(mne.io.RawArray(data, info, verbose="error"), Preprocessing(causal=True))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("gain", [0, np.nan, 1000])
def test_an_electrode_that_fails_later_changes_no_earlier_trial(gain):
    data, _ = white_noise(4, 12000)
    options = {"events": {"a": "1", "b": "2"}, "eeg_window": (0, 2), "preprocessing": EVERYTHING}
    trials = []
    for factor in (1, gain):
        data[0, 2000:] *= factor
        info = mne.create_info(["C3", "Cz", "C4", "Pz"], 200, "eeg")
        raw = mne.io.RawArray(data.copy(), info, verbose="error")
        raw.set_annotations(mne.Annotations([3, 7, 30, 50], 0, ["1", "2", "1", "2"]))
        trials.append(pair_recordings(raw, None, **options)[0].eeg.data[:2])
    assert_array_equal(*trials)


@pytest.mark.parametrize("fault", [np.nan, 0.1, np.resize([np.nan, 1e-5, 2e-5], 1000)])
def test_a_decoders_channel_is_zero_while_it_fails(fault):
    data, info = white_noise(4, 3500)
    data[0, 1000:2000] = fault
    fields = {"eeg_reference": "average", "eeg_channels": tuple("0123")}
    cleaned, usable = streamed(data, info, **fields)
    assert usable[1710:2000].all()
    assert usable[2510:].all()
    assert not cleaned[0, 1710:2000].any()
    for rows, span in [(slice(1, 4), slice(1710, 2000)), (slice(4), slice(2510, None))]:
        assert_allclose(cleaned[rows, span], data[rows, span] - data[rows, span].mean(axis=0))
    stream = CleaningStream(info, "eeg", Preprocessing(causal=True, **fields))
    parts = map(stream.push, np.array_split(data, 97, axis=1))
    for whole, pieces in zip((cleaned, usable), zip(*parts, strict=True), strict=True):
        assert_array_equal(np.hstack(pieces), whole)
    assert [own.item for own in stream.log if own.reason == "lost_channel"] == ["0"]


@pytest.mark.parametrize(
    ("rows", "fields"),
    [
        (0, {}),
        (0, {"eeg_channels": tuple("123"), "eeg_reference": ["0"]}),
        (slice(3), {"eeg_channels": tuple("0123")}),
    ],
    ids=["training", "the reference", "most channels"],
)
def test_what_no_decoder_can_bridge_stays_invalid(rows, fields):
    data, info = white_noise(4, 2500)
    data[rows, 1000:] = np.nan
    assert not streamed(data, info, **fields)[1][1000:].any()


def test_a_decoder_misses_only_the_short_pairs_that_it_was_trained_with(recordings):
    both = recordings["fnirs"]
    short = {
        name.split()[0] for name in clean_fnirs(both, Preprocessing()).auxiliary["short"].ch_names
    }
    long = both.copy().pick([name for name in both.ch_names if name.split()[0] not in short])
    for trained, kinds in [(both, ["warning"]), (long, [])]:
        X, _ = pair_recordings(None, trained, events={"a": ([], "1"), "b": ([], "2")})
        log = clean_fnirs(long, pin_to_trials(None, X)).log
        assert [own.kind for own in log if own.reason == "no_short_channels"] == kinds
