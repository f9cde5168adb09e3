import mne
import numpy as np
import pytest

from skbimod import Preprocessing
from skbimod._cleaning import clean_eeg
from skbimod.datasets import simulate_recordings


@pytest.fixture(scope="module")
def recorded():
    options = {"n_trials": 4, "n_runs": 1, "n_eeg_channels": 14, "eeg_sfreq": 200}
    return simulate_recordings(random_state=0, **options)[0][0]


@pytest.fixture
def raw(recorded):
    return recorded.copy()


def clean(raw, **fields):
    return clean_eeg(raw, Preprocessing(**fields))[:2]


def entries(log, kind):
    return {entry.item: entry.detail for entry in log if entry.kind == kind}


def assert_same(ours, theirs, tolerance=1e-9):
    expected = theirs.get_data(ours.ch_names)
    np.testing.assert_allclose(ours.get_data(), expected, atol=tolerance * np.abs(expected).max())


def test_defaults_keep_the_scalp_channels_untouched(raw):
    cleaned, log = clean(raw)
    assert cleaned.ch_names == raw.ch_names[:14]
    assert_same(cleaned, raw, 0)
    assert set(entries(log, "dropped channel")) == {"VEOG", "HEOG"}


@pytest.mark.parametrize("dated", [True, False])
def test_time_axis_and_input_survive_and_a_gap_is_marked(raw, dated):
    if not dated:
        raw.set_meas_date(None)
    raw.crop(3)
    raw[2, 1000:1010] = np.nan
    before = raw.copy()
    cleaned, log = clean(raw, eeg_band=(1, 40), eeg_reference="average")
    np.testing.assert_array_equal(raw.get_data(), before.get_data())
    assert len(raw.annotations) == 4
    assert (cleaned.first_samp, cleaned.n_times) == (600, raw.n_times)
    np.testing.assert_array_equal(
        *(mne.events_from_annotations(r, verbose="error")[0] for r in (raw, cleaned))
    )
    marked = np.isnan(cleaned.get_data(reject_by_annotation="NaN", verbose="error")[0])
    assert np.flatnonzero(marked).tolist() == list(range(1000, 1010))
    assert np.isfinite(cleaned.get_data()).all()
    assert "at 5.0 s (10 samples; Fz)" in entries(log, "warning")["bad span"]


def test_bad_channels_are_left_out_before_the_average(raw):
    raw["C3"] = 1e-3
    raw["C4"] = np.nan
    raw.apply_function(lambda x: np.where(np.arange(len(x)) % 500, x, np.inf), "Fz")
    raw["Cz"] = 20 * raw.get_data("Cz")
    raw.info["bads"] = ["Pz"]
    raw.annotations.append([1, 2], 1, "BAD_pop", ch_names=[["Pz"], ["Oz"]])
    cleaned, log = clean(raw, eeg_bads=["fc5."], eeg_noise_ratio=5, eeg_reference="average")
    bad = entries(log, "bad channel")
    assert set(bad) == {"C3", "C4", "Fz", "Cz", "Pz", "FC5"}
    assert (bad["C3"], bad["Pz"]) == ("flat", "marked bad")
    assert cleaned.annotations.onset[cleaned.annotations.description == "BAD_pop"].tolist() == [2]
    assert_same(cleaned, raw.pick(cleaned.ch_names).set_eeg_reference(verbose="error"))


def test_a_dropout_of_the_device_costs_time_and_no_channel(raw):
    raw[:, 2000:8000] = np.nan
    cleaned, _ = clean(raw)
    assert len(cleaned.ch_names) == 14
    assert cleaned.annotations.duration[cleaned.annotations.description == "BAD_invalid"] == [30]


def test_hons_recipe_equals_mne(raw):
    raw.rename_channels({"F3": "M1", "F4": "M2"})
    cleaned, log = clean_eeg(raw, Preprocessing.preset("hons2026"))[:2]
    with mne.use_log_level("error"):
        raw.set_eeg_reference(["M1", "M2"]).filter(1, 70, picks="all").notch_filter(50, "all")
        expected = mne.preprocessing.EOGRegression().fit(raw).apply(raw)
    assert_same(cleaned, expected)
    assert set(entries(log, "dropped channel")) == {"M1", "M2", "VEOG", "HEOG"}


def test_a_redundant_eog_channel_changes_nothing(raw):
    expected, _ = clean(raw, eeg_eog_regression=True)
    raw["Oz"] = raw.get_data("VEOG") - raw.get_data("HEOG")
    cleaned, _ = clean(raw.set_channel_types({"Oz": "eog"}), eeg_eog_regression=True)
    assert_same(cleaned, expected)


def test_the_online_reference_may_be_zeros(raw):
    raw.rename_channels({"F3": "A1", "F4": "A2"})
    raw["A1"] = 0
    cleaned, _ = clean(raw, eeg_reference="mastoids")
    np.testing.assert_allclose(cleaned.get_data("C3"), raw.get_data("C3") - raw.get_data("A2") / 2)


@pytest.mark.parametrize("with_eog", [True, False])
def test_ica_removes_blinks_and_spares_the_back_of_the_head(raw, with_eog):
    raw.crop(0, 30).resample(100, verbose="error")
    blinking = raw.get_data("VEOG")[0] > 100e-6
    raw = raw if with_eog else raw.pick("eeg")
    plain, _ = clean(raw, eeg_band=(1, 40))
    cleaned, _ = clean(raw, eeg_band=(1, 40), eeg_ica=True)
    before, after = (r.get_data("Fp1")[0, blinking].mean() for r in (plain, cleaned))
    assert abs(after) < before / 10
    assert np.corrcoef(plain.get_data("Oz"), cleaned.get_data("Oz"))[0, 1] > 0.98


def test_ica_is_seeded_silent_and_ignores_the_unit(raw, capsys):
    raw.crop(0, 10).pick(raw.ch_names[:6] + raw.ch_names[-2:])
    settings = Preprocessing.preset("cooney2022")
    volts = clean_eeg(raw, settings).raw
    micro = clean_eeg(raw.apply_function(lambda x: x * 1e6, "all"), settings).raw
    assert_same(micro.apply_function(lambda x: x / 1e6), volts, 1e-6)
    assert capsys.readouterr() == ("", "")


def test_ica_on_real_blinks(data_dir):
    raw = mne.io.read_raw(data_dir / "eegmmidb/S003/S003R04.edf", verbose="error").crop(0, 30)
    plain, cleaned = (
        clean_eeg(raw, Preprocessing.preset("cooney2022", eeg_ica=ica))[0].get_data("Fp1.")
        for ica in (False, True)
    )
    assert cleaned.std() < plain.std() / 2
    assert not raw.preload


def test_a_preset_adapts_to_a_poor_recording(raw):
    raw.pick(["C3", "C4"]).resample(90, verbose="error")
    cleaned, log = clean_eeg(raw, Preprocessing.preset("hons2026"))[:2]
    adapted = {"eeg_band", "eeg_notch", "eeg_reference", "eeg_eog_regression"}
    assert set(entries(log, "warning")) == adapted
    assert_same(cleaned, raw.copy().filter(1, None, verbose="error"))
    assert set(entries(clean_eeg(raw, Preprocessing.preset("cooney2022"))[1], "warning")) == {
        "eeg_ica"
    }


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"eeg_band": (1, 100)}, "Nyquist frequency, 100 Hz"),
        ({"eeg_notch": 120}, "Nyquist"),
        ({"eeg_reference": "mastoids"}, "no usable pair of mastoids"),
        ({"eeg_reference": ["Cz"]}, "among C3, C4"),
        ({"eeg_eog_regression": True}, "no usable EOG"),
        ({"eeg_ica": True}, "no EOG channel"),
        ({"eeg_bads": ["T7"]}, "no channel T7"),
        ({"eeg_bads": ["C3", "C4"]}, "No usable EEG channel is left"),
    ],
)
def test_a_choice_that_cannot_be_met_is_an_error(raw, fields, cause):
    with pytest.raises(ValueError, match=cause):
        clean_eeg(raw.pick(["C3", "C4"]), Preprocessing.preset("ghonchi2020", **fields))


def test_filters_do_not_cross_a_join(raw):
    first, second = raw.copy().crop(0, 20), raw.copy().crop(30, 50)
    second.apply_function(lambda x: x + 0.01)
    joined, _ = clean(mne.concatenate_raws([first, second], verbose="error"), eeg_band=(1, 40))
    assert np.abs(joined.get_data()).max() < 3e-4


def test_no_eeg_channel(raw):
    with pytest.raises(ValueError, match=r"no EEG channel.*only eog"):
        clean(raw.pick("eog"))


def test_eog_emg_and_unfiltered_eeg_are_kept_aside_as_recorded(raw):
    raw.set_channel_types({"Oz": "emg"})
    raw.info["bads"] = ["HEOG"]
    cleaned = clean_eeg(raw, Preprocessing(eeg_band=(1, 20), eeg_eog_regression=True))
    assert {name: part.ch_names for name, part in cleaned.auxiliary.items()} == {
        "eog": ["VEOG"],
        "emg": ["Oz"],
        "eeg_unfiltered": cleaned.raw.ch_names,
    }
    for part in cleaned.auxiliary.values():
        assert_same(part, raw, 0)


def test_quality_recovers_the_amplitude_and_noise_of_white_noise():
    scales = 1e-6 * np.array([10, 10, 10, 80, 0, np.nan])
    data = 0.02 + scales[:, None] * np.random.default_rng(0).normal(size=(6, 20_000))
    raw = mne.io.RawArray(data, mne.create_info(6, 200, "eeg"), verbose="error")
    quality = clean_eeg(raw, Preprocessing(eeg_noise_ratio=5)).quality
    np.testing.assert_allclose(quality["amplitude"], scales, rtol=0.05)
    np.testing.assert_allclose(quality["noise_ratio"], scales / 1e-5, rtol=0.05)
    assert quality["kept"].tolist() == [True] * 3 + [False] * 3


def test_a_short_dropout_of_all_channels_is_marked_but_padding_at_the_end_is_not(raw):
    raw[:, 2000:2060] = raw[:, -100:] = 0
    raw["C3", 4000:4060] = 0
    cleaned, _ = clean(raw, eeg_band=(1, 40))
    (span,) = (note for note in cleaned.annotations if note["description"].startswith("BAD"))
    assert (span["onset"], span["duration"]) == pytest.approx((10, 0.3))
