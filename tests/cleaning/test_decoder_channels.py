import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skbimod import Preprocessing, pair_recordings
from skbimod._cleaning import clean_eeg, clean_fnirs, pin_to_trials
from skbimod.datasets import simulate_recordings

DECODED = ["C3", "Cz", "C4", "Pz"]


def record(names):
    data = np.random.default_rng(0).normal(0, 1e-5, (len(names), 2000))
    raw = mne.io.RawArray(data, mne.create_info(names, 100, "eeg"), verbose="error")
    return raw.set_annotations(mne.Annotations([4, 8, 12, 16], 0, ["1", "2", "1", "2"]))


def reasons(cleaned, kind):
    return {entry.item: entry.reason for entry in cleaned.log if entry.kind == kind}


@pytest.mark.parametrize("causal", [False, True])
def test_other_electrodes_change_nothing(causal):
    raw = record(["Fp1", "c3.", "Cz", "Fp2", "C4", "Pz"])
    raw["Fp1", 500] = np.nan
    fields = {"causal": causal, "eeg_reference": "average", "eeg_band": (1, 30)}
    cleaned = clean_eeg(raw, Preprocessing(eeg_channels=DECODED, **fields))
    expected = clean_eeg(raw.drop_channels(["Fp1", "Fp2"]), Preprocessing(**fields))
    assert_array_equal(cleaned.raw.get_data(), expected.raw.get_data())
    assert cleaned.raw.annotations == expected.raw.annotations
    assert reasons(cleaned, "dropped channel") == {"Fp1": "not_decoded", "Fp2": "not_decoded"}


@pytest.mark.parametrize("causal", [False, True])
def test_other_pairs_change_nothing_and_short_ones_still_serve(causal):
    options = {"n_trials": 2, "n_runs": 1, "n_eeg_channels": 1, "eeg_sfreq": 25}
    raw = simulate_recordings(random_state=0, **options)[1][0]
    expected = clean_fnirs(raw, Preprocessing(causal=causal)).raw
    raw["S3_D1 690", 100] = np.nan
    settings = Preprocessing(causal=causal, fnirs_channels=["S1_D1 hbo", "S5_D2", "S9_D9"])
    cleaned = clean_fnirs(raw, settings)
    assert cleaned.raw.ch_names == ["S1_D1 hbo", "S1_D1 hbr", "S5_D2 hbo", "S5_D2 hbr"]
    assert_allclose(cleaned.raw.get_data(), expected.get_data(cleaned.raw.ch_names), atol=1e-18)
    assert cleaned.raw.annotations == expected.annotations
    assert reasons(cleaned, "step")["fnirs_channels"] == "channels_absent"


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize("fault", ["absent", "flat"])
@pytest.mark.parametrize("lost", [["M1"], ["M1", "M2"]])
def test_a_lost_reference_electrode_is_a_warning(causal, fault, lost):
    raw = record([*DECODED[1:], "M1", "M2"])
    expected = raw.get_data(DECODED[1:]) - raw.get_data("M2") * ("M2" not in lost)
    raw[lost] = 1.0
    settings = Preprocessing(causal=causal, eeg_channels=DECODED, eeg_reference="mastoids")
    cleaned = clean_eeg(raw.drop_channels(lost) if fault == "absent" else raw, settings)
    assert_allclose(cleaned.raw.get_data(start=300), expected[:, 300:])
    assert reasons(cleaned, "warning") == {"eeg_reference": "reference_changed"}


def test_a_recording_without_any_decoded_channel_is_left_for_the_decoder_to_refuse():
    cleaned = clean_eeg(record(["O1", "O2"]), Preprocessing(eeg_channels=DECODED))
    assert cleaned.raw.ch_names == ["O1", "O2"]
    assert reasons(cleaned, "warning") == {"eeg_channels": "channels_absent"}


@pytest.mark.parametrize(("extra", "reference"), [(["TP9", "TP10"], ("TP9", "TP10")), ([], None)])
def test_pinned_settings_repeat_what_was_really_done(extra, reference):
    options = {"events": {"a": "1", "b": "2"}, "eeg_window": (0, 2)}
    with pytest.warns(UserWarning, match="cannot be met"):
        X, _ = pair_recordings(
            record([*DECODED, *extra]), None, preprocessing="hons2026", **options
        )
    pinned = pin_to_trials("hons2026", X)
    assert (pinned.eeg_channels, pinned.eeg_reference) == (tuple(DECODED), reference)
    larger = record([*DECODED, *extra, "M1", "M2", "VEOG"]).set_channel_types({"VEOG": "eog"})
    with pytest.warns(UserWarning, match="Nyquist"):
        again, _ = pair_recordings(larger, None, preprocessing=pinned, **options)
    assert_array_equal(again.eeg.data, X.eeg.data)


def test_a_channel_that_one_run_lost_leaves_the_average_of_all_runs():
    runs = [record(DECODED), record(DECODED)]
    options = {"events": {"a": "1", "b": "2"}, "eeg_window": (0, 2)}
    runs[0].info["bads"] = ["Pz"]
    runs[1].apply_function(lambda values: values[::-1])
    with pytest.warns(UserWarning, match="some runs lack: Pz"):
        X, _ = pair_recordings(runs, None, preprocessing={"eeg_reference": "average"}, **options)
    without = {"eeg_reference": "average", "eeg_bads": ["Pz"]}
    expected, _ = pair_recordings(runs, None, preprocessing=without, **options)
    assert_allclose(X.eeg.data, expected.eeg.data, atol=1e-18)


def test_old_electrode_names_count_as_the_decoders():
    cleaned = clean_eeg(record(["T3", "Cz", "O1"]), Preprocessing(eeg_channels=["T7", "Cz"]))
    assert cleaned.raw.ch_names == ["T3", "Cz"]
