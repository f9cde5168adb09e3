import json

import mne
import numpy as np
import pytest
from mne.preprocessing import nirs
from mne_nirs.channels import get_long_channels, get_short_channels
from mne_nirs.preprocessing import peak_power
from mne_nirs.signal_enhancement import short_channel_regression
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score

from skbimod import Preprocessing
from skbimod._cleaning import clean_fnirs
from skbimod.datasets import simulate_recordings

PLAIN = {"fnirs_band": None, "fnirs_short_regression": False, "fnirs_keep_short": True}
SHORT = ["S4_D1 690", "S4_D1 830", "S8_D2 690", "S8_D2 830"]


@pytest.fixture(scope="module")
def recorded():
    options = {"n_trials": 16, "n_runs": 1, "n_eeg_channels": 1, "eeg_sfreq": 25}
    return simulate_recordings(random_state=0, **options)[1][0]


@pytest.fixture
def raw(recorded):
    return recorded.copy()


def clean(raw, **fields):
    return clean_fnirs(raw, Preprocessing(**fields))[:2]


def entries(log, kind):
    return {entry.item: entry.detail for entry in log if entry.kind == kind}


def assert_same(ours, theirs, tolerance=1e-8):
    expected = theirs.get_data(ours.ch_names)
    np.testing.assert_allclose(ours.get_data(), expected, atol=tolerance * np.abs(expected).max())


def haemoglobin(data, sfreq=10):
    info = mne.create_info(["S1_D1 hbo"], sfreq, "hbo")
    return mne.io.RawArray([data], info, verbose="error")


@pytest.mark.parametrize(
    "name",
    ["formats/nirx-aurora.snirf", "formats/snirf-sample.snirf", "paired/S003/run-1_nirs.snirf"],
)
@pytest.mark.parametrize("tddr", [False, True])
def test_real_files_equal_mne(data_dir, name, tddr):
    raw = mne.io.read_raw(data_dir / name, verbose="error")
    raw.crop(0, min(raw.times[-1], 25))
    density = nirs.optical_density(raw, verbose="error")
    expected = nirs.beer_lambert_law(nirs.tddr(density) if tddr else density, ppf=(6.5, 5.5))
    cleaned, _ = clean(raw, fnirs_ppf=(6.5, 5.5), fnirs_tddr=tddr, **PLAIN)
    assert sorted(cleaned.ch_names) == sorted(expected.ch_names)
    assert cleaned.get_channel_types()[:2] == ["hbo", "hbr"]
    assert_same(cleaned, expected)


def test_defaults_find_the_planted_response(data_dir):
    folder = data_dir / "paired/S003"
    truth = json.loads((folder / "truth.json").read_text())
    rows, labels, runs = [], [], []
    for run in ("run-1", "run-2", "run-3"):
        raw = mne.io.read_raw(folder / f"{run}_nirs.snirf", verbose="error")
        data = 1e6 * clean(raw)[0].get_data()
        for onset in truth[run]["fnirs_onsets_s"]:
            trial = data[:, round(onset * 5) - 5 :]
            means = [trial[:, a:b].mean(axis=1) for a, b in ((0, 5), (20, 30), (30, 45))]
            rows.append(np.r_[means[1] - means[0], means[2] - means[0]])
            runs.append(run)
        labels += truth[run]["labels"]
    model = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
    assert cross_val_score(model, rows, labels, groups=runs, cv=LeaveOneGroupOut()).mean() >= 0.75


def test_regression_equals_mne_nirs_wavelength_by_wavelength(raw):
    density = nirs.optical_density(raw).apply_function(lambda x: x - x.mean())
    expected = density.copy()
    for picks in (np.arange(0, 16, 2), np.arange(1, 16, 2)):
        expected[picks] = short_channel_regression(density.copy().pick(picks), 0.02).get_data()
    cleaned, log = clean(density, fnirs_band=None)
    assert_same(cleaned, nirs.beer_lambert_law(expected, ppf=6.0))
    assert list(entries(log, "dropped channel")) == SHORT


def test_short_and_long_channels_are_those_of_mne_nirs(raw):
    cleaned, log = clean(raw, fnirs_short_distance=0.02)
    assert list(entries(log, "dropped channel")) == get_short_channels(raw, 0.02).ch_names
    long = nirs.beer_lambert_law(nirs.optical_density(get_long_channels(raw, 0.02)))
    assert sorted(cleaned.ch_names) == sorted(long.ch_names)


def test_coupling_index_equals_mne(raw):
    raw["S2_D1 830"] = np.random.default_rng(0).uniform(1, 1.01, raw.n_times)
    indices = nirs.scalp_coupling_index(nirs.optical_density(raw))
    limit = np.median(indices)
    bad = entries(clean(raw, fnirs_min_coupling=limit)[1], "bad channel")
    assert list(bad) == np.array(raw.ch_names)[indices < limit].tolist()
    assert f"index {indices[2]:.2f}" in bad["S2_D1 690"]


def test_any_stage_order_and_unit_gives_the_same(raw):
    expected, _ = clean(raw)
    order = np.random.default_rng(0).permutation(raw.ch_names).tolist()
    for other in (
        raw.copy().reorder_channels(order),
        raw.copy().apply_function(lambda x: x * 1e-12),
        nirs.optical_density(raw),
    ):
        assert_same(clean(other)[0], expected)
    blood = nirs.beer_lambert_law(nirs.optical_density(raw), ppf=6.0)
    assert_same(clean(blood, **PLAIN)[0], blood, 0)
    micromolar, _ = clean(blood.copy().apply_function(lambda x: x * 1e6))
    assert len(micromolar.ch_names) == 12
    assert_same(micromolar.apply_function(lambda x: x / 1e6), clean(blood)[0])


def test_three_wavelengths_on_a_flat_probe_recover_the_concentrations():
    # Prahl's molar extinction of HbO and HbR, per centimetre and mol/L.
    extinction = {850: (1058, 691.32), 690: (276, 2051.96), 760: (586, 1548.52)}
    truth = 1e-6 * np.random.default_rng(0).normal(size=(2, 50))
    factors = np.array([[5.0], [7.0], [6.0]])
    density = np.log(10) * 3 * factors * np.array(list(extinction.values())) @ truth
    info = mne.create_info([f"S1_D1 {wavelength}" for wavelength in extinction], 10, "fnirs_od")
    for channel in info["chs"]:
        channel["loc"][:9] = [0.015, 0, 0, 0, 0, 0, 0.03, 0, 0]
    raw = mne.io.RawArray(density, info, verbose="error")
    cleaned, _ = clean(raw, fnirs_ppf=(7, 6, 5), **PLAIN)
    assert cleaned.ch_names == ["S1_D1 hbo", "S1_D1 hbr"]
    np.testing.assert_allclose(cleaned.get_data(), truth, rtol=1e-3)
    assert clean(raw, fnirs_tddr=True)[0].get_data().shape == (2, 50)
    assert "fnirs_ppf" in entries(
        clean_fnirs(raw, Preprocessing.preset("chiarelli2018"))[1], "warning"
    )
    with pytest.raises(ValueError, match="wavelengths are 690, 760, 850"):
        clean(raw, fnirs_ppf=(6, 5))


@pytest.mark.parametrize("value", [np.nan, np.inf, 0, -1])
def test_one_invalid_sample_costs_only_its_span(raw, value):
    expected, _ = clean(raw)
    raw["S1_D1 830", 500] = value
    before = raw.get_data()
    cleaned, log = clean(raw)
    np.testing.assert_array_equal(raw.get_data(), before)
    assert cleaned.ch_names == expected.ch_names
    assert_same(cleaned, expected, 0.02)
    (span,) = (note for note in cleaned.annotations if note["description"].startswith("BAD"))
    assert (span["onset"], span["duration"]) == pytest.approx((50, 0.1))
    assert "S1_D1 830" in entries(log, "warning")["bad span"]


@pytest.mark.parametrize(
    ("samples", "value", "reason"),
    [
        (slice(None), 2.0, "flat"),
        (slice(None), 0, "throughout"),
        (slice(0, None, 200), -1, "samples"),
    ],
)
def test_an_unusable_channel_takes_its_pair(raw, samples, value, reason):
    data = raw.get_data("S1_D1 830")
    data[:, samples] = value
    raw["S1_D1 830"] = data
    cleaned, log = clean(raw)
    bad = entries(log, "bad channel")
    assert list(bad) == ["S1_D1 690", "S1_D1 830"]
    assert reason in bad["S1_D1 830"]
    assert len(cleaned.ch_names) == 10
    assert len(cleaned.annotations) == len(raw.annotations)


def test_marked_and_incomplete_pairs_are_left_out(raw):
    raw.info["bads"] = ["S1_D1 690"]
    raw.drop_channels("S5_D2 690")
    cleaned, _ = clean(raw, fnirs_bads=["S2_D1", "S3_D1 hbr"])
    assert cleaned.ch_names[::2] == ["S6_D2 hbo", "S7_D2 hbo"]


@pytest.mark.parametrize("how", ["absent", "flat"])
def test_no_usable_short_channel_skips_the_regression(raw, how):
    expected, _ = clean(raw, fnirs_short_regression=False)
    raw[SHORT] = 1.0
    cleaned, log = clean(raw.drop_channels(SHORT) if how == "absent" else raw)
    assert_same(cleaned, expected)
    (entry,) = (entry for entry in log if entry.item == "fnirs_short_regression")
    assert entry.kind == {"absent": "step", "flat": "warning"}[how]


def test_pairs_too_far_apart_are_left_out_unless_all_are(raw):
    for channel in raw.info["chs"][:2]:
        channel["loc"][6:9] = channel["loc"][3:6] + np.array([0.09, 0, 0])
    cleaned, log = clean(raw)
    assert "S1_D1 hbo" not in cleaned.ch_names
    assert [entry.item for entry in log if entry.reason == "too_far"] == raw.ch_names[:2]
    assert "S1_D1 hbo" in clean(raw, fnirs_max_distance=None)[0].ch_names
    cleaned, log = clean(raw.pick(raw.ch_names[:2] + SHORT))
    assert "S1_D1 hbo" in cleaned.ch_names
    assert "90 mm" in entries(log, "warning")["fnirs_max_distance"]


def test_short_channels_are_kept_aside_as_filtered_haemoglobin(raw):
    auxiliary = clean_fnirs(raw, Preprocessing()).auxiliary
    assert auxiliary["short"].ch_names == ["S4_D1 hbo", "S4_D1 hbr", "S8_D2 hbo", "S8_D2 hbr"]
    assert_same(
        auxiliary["short"], clean(raw, fnirs_short_regression=False, fnirs_keep_short=True)[0]
    )
    assert_same(auxiliary["fnirs_unfiltered"], clean(raw, fnirs_band=None)[0])


def test_optical_density_can_be_kept(raw):
    cleaned, _ = clean(raw, fnirs_beer_lambert=False, **PLAIN)
    assert_same(cleaned, nirs.optical_density(raw))
    assert set(cleaned.get_channel_types()) == {"fnirs_od"}


def test_quality_equals_mne_and_mne_nirs(raw):
    raw.crop(0, 60)
    raw["S2_D1 830"] = np.random.default_rng(0).uniform(1, 1.01, raw.n_times)
    density = nirs.optical_density(raw)
    quality = clean_fnirs(raw, Preprocessing(fnirs_min_coupling=0.4)).quality
    np.testing.assert_allclose(quality["coupling"], nirs.scalp_coupling_index(density)[::2])
    np.testing.assert_allclose(
        quality["peak_power"], np.median(peak_power(density)[1][::2], axis=1)
    )
    assert quality.loc[~quality["kept"], "channel"].tolist() == ["S2_D1"]
    blood = clean_fnirs(nirs.beer_lambert_law(density), Preprocessing()).quality
    assert blood["coupling"].isna().all()
    np.testing.assert_allclose(blood["distance"], nirs.source_detector_distances(raw.info)[::2])


def test_a_probe_of_only_short_pairs_is_kept(raw):
    cleaned, log = clean(raw.pick(SHORT))
    assert len(cleaned.ch_names) == 4
    assert "Every fNIRS pair is short" in entries(log, "warning")["fnirs_short_distance"]


@pytest.mark.parametrize("seconds", [12, 60, 600])
def test_the_default_filter_fits_any_length(seconds):
    times = np.arange(seconds * 10) / 10
    wanted = np.cos(2 * np.pi * 0.25 * times)
    cleaned, log = clean(haemoglobin(wanted + np.cos(2 * np.pi * 2 * times) + 50 + times))
    error = cleaned.get_data()[0] - wanted
    assert np.abs(error[10:-10]).max() < 0.08
    assert ("only the mean and the trend" in entries(log, "step")["filter"]) == (seconds < 100)


def test_the_default_band_adapts_to_a_slow_device():
    raw = haemoglobin(np.sin(np.arange(300)), sfreq=1)
    _, log = clean(raw)
    assert "Nyquist" in entries(log, "warning")["fnirs_band"]
    assert entries(log, "step")["filter"].startswith("above 0.01 Hz")


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"fnirs_band": (0.1, 6)}, "Nyquist frequency, 5 Hz"),
        ({"fnirs_min_coupling": 0.5}, "needs light"),
        ({"fnirs_beer_lambert": False}, "already holds haemoglobin"),
        ({"fnirs_ppf": 5}, "already holds haemoglobin"),
        ({"fnirs_bads": "S9_D9"}, "no pair S9_D9 among S1_D1"),
    ],
)
def test_a_choice_that_cannot_be_met_is_an_error(fields, cause):
    with pytest.raises(ValueError, match=cause):
        clean(haemoglobin(np.sin(np.arange(300))), **fields)


def test_light_without_distances_is_refused(raw):
    for channel in raw.info["chs"]:
        channel["loc"][:9] = np.nan
    with pytest.raises(ValueError, match="no source-detector distances"):
        clean(raw)


def test_another_channel_in_front_shifts_no_distance(raw):
    expected, _ = clean(raw)
    info = mne.create_info(["time"], raw.info["sfreq"], "misc")
    raw.add_channels([mne.io.RawArray([raw.times], info, verbose="error")], force_update_info=True)
    cleaned, _ = clean(raw.reorder_channels(["time", *raw.ch_names[:-1]]))
    assert cleaned.ch_names == expected.ch_names
    assert_same(cleaned, expected)
