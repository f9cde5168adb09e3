import mne
import numpy as np
import pytest
from mne.preprocessing import nirs
from mne_nirs.io import write_raw_snirf
from scipy import signal

from skbimod import pair_recordings
from skbimod.datasets import simulate_recordings, simulate_trials

SMALL = {"n_eeg_channels": 12, "eeg_sfreq": 160, "random_state": 0}


@pytest.mark.parametrize(
    ("preset", "n_long", "n_short", "extra"),
    [
        ("hons2026", 18, 8, ["M1", "M2", "VEOG", "HEOG"]),
        ("chiarelli2018", 6, 2, ["VEOG", "HEOG"]),
        ("cooney2022", 8, 0, ["VEOG", "HEOG"]),
        ("ghonchi2020", 36, 0, ["VEOG", "HEOG"]),
    ],
)
def test_saved_files_give_the_trials_of_the_study(tmp_path, preset, n_long, n_short, extra):
    options = {"n_trials": 16, "n_runs": 1, **SMALL}
    (eeg,), (fnirs,), events = simulate_recordings(preset, lost_markers=2, **options)
    assert eeg.ch_names[12:] == extra
    assert all(raw.info["description"].startswith("Simulated") for raw in (eeg, fnirs))
    distances = nirs.source_detector_distances(fnirs.info)[::2]
    assert ((distances > 0.025).sum(), (distances <= 0.015).sum()) == (n_long, n_short)

    files = tmp_path / "run_eeg.fif", tmp_path / "run.snirf"
    eeg.save(files[0], verbose="error")
    write_raw_snirf(fnirs, files[1])
    X, y = pair_recordings(*files, events=events, preprocessing=preset)
    direct, labels = simulate_trials(preset, **options)
    np.testing.assert_array_equal(y, labels)
    assert (X.eeg.ch_names, X.fnirs.ch_types) == (direct.eeg.ch_names, direct.fnirs.ch_types)
    np.testing.assert_allclose(X.eeg.positions, direct.eeg.positions, atol=1e-4)
    np.testing.assert_allclose(X.fnirs.positions, direct.fnirs.positions, atol=1e-4)
    assert (X.log["kind"] == "recovered trial").sum() == 2


@pytest.mark.parametrize(("offset", "drift_ppm"), [(30, 2000), (-40, -2000)])
def test_markers_and_responses_follow_the_fnirs_clock(offset, drift_ppm):
    clock = {"offset": offset, "drift_ppm": drift_ppm}
    (eeg,), (fnirs,), events = simulate_recordings(n_runs=1, fnirs_effect=10, **clock, **SMALL)
    expected = offset + (1 + drift_ppm * 1e-6) * eeg.annotations.onset
    np.testing.assert_allclose(fnirs.annotations.onset, expected, atol=0.0501)

    blood = nirs.beer_lambert_law(nirs.optical_density(fnirs), ppf=(6.5, 5.5))
    right = fnirs.annotations.onset[fnirs.annotations.description == events["right"][1]]
    hbo, hbr = blood.get_data(["S1_D1 hbo", "S1_D1 hbr"])
    mean = np.mean([hbo[round(onset * 10) :][:150] for onset in right], axis=0)
    assert 6 < mean.argmax() / 10 < 10
    assert np.corrcoef(hbo, hbr)[0, 1] < -0.9


def test_eeg_has_its_background_rhythm_hum_and_blinks():
    (eeg,), _, _ = simulate_recordings(n_runs=1, subject_variability=0, **SMALL)
    power = signal.welch(eeg.get_data("C3")[0], 160, nperseg=160)[1]  # a bin a hertz
    assert power[2] > 2 * power[6] > 4 * power[30]
    assert power[10] > 2 * power[6]
    assert power[50] > 5 * power[47]
    blinks = mne.preprocessing.find_eog_events(eeg, ch_name="VEOG", verbose="error")[:, 0]
    assert 0.1 < len(blinks) / eeg.times[-1] < 0.3
    front, back = np.median(eeg.get_data(["Fp1", "Oz"])[:, blinks], axis=1)
    assert front > 50e-6 > 10 * abs(back)


def test_short_channels_hold_the_physiology_and_no_response():
    options = {"n_runs": 1, "subject_variability": 0, **SMALL}
    quiet, active = (
        nirs.optical_density(simulate_recordings(fnirs_effect=effect, **options)[1][0])
        for effect in (0, 5)
    )
    changed = (quiet.get_data() != active.get_data()).any(axis=1)
    np.testing.assert_array_equal(changed, nirs.source_detector_distances(quiet.info) > 0.02)
    power = signal.welch(quiet.get_data("S4_D1 830")[0], 10, nperseg=1000)[1]  # bins of 0.01 Hz
    for peak, beside in ((10, 17), (25, 35), (110, 80)):
        assert power[peak] > 3 * power[beside]


@pytest.mark.parametrize("options", [{"lost_markers": 11}, {"offset": np.inf}, {"drift_ppm": "x"}])
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        simulate_recordings(**options, **SMALL)
