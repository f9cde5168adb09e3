import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

from skbimod import (
    Align,
    BandPass,
    HybridClassifier,
    load_model,
    pair_recordings,
    read_recording,
    save_model,
)
from skbimod._adaptation import options_for


@pytest.fixture(scope="module")
def options(recordings):
    markers = [sorted(set(read_recording(f[0]).annotations.description)) for f in recordings]
    events = dict(zip(["left", "right"], zip(*markers, strict=True), strict=True))
    return {"events": events, "preprocessing": {"eeg_reference": "average"}}


@pytest.fixture(scope="module")
def training(recordings, options):
    return pair_recordings(recordings[0][:2], recordings[1][:2], **options)


@pytest.fixture(scope="module")
def model(training, options, tmp_path_factory):
    path = tmp_path_factory.mktemp("decoder") / "model.npz"
    save_model(path, HybridClassifier(views=["alpha", "haemodynamic"]).fit(*training), options)
    return path


@pytest.fixture
def predict(skbimod, recordings, model, tmp_path):
    """Predict the third run after changing its EEG; give the tables and the messages."""

    def run(change=lambda raw: raw, *more, model=model):
        with mne.use_log_level("error"):
            raw = change(mne.io.read_raw(recordings[0][2], preload=True))
            raw.save(tmp_path / "new_eeg.fif", overwrite=True)
        out = tmp_path / "out"
        status, _, said = skbimod(
            "predict", model, "--eeg", tmp_path / "new_eeg.fif", *more, "--out", out
        )
        if status:
            return None, None, said
        return pd.read_csv(out / "predictions.csv"), pd.read_csv(out / "log.csv"), said

    return run


def bad(n_channels):
    def change(raw):
        raw.info["bads"] = raw.ch_names[:n_channels]
        return raw

    return change


def test_another_rate_and_an_extra_electrode_are_adapted_to_in_silence(predict):
    def change(raw):
        noise = np.random.default_rng(0).normal(0, 1e-4, (1, raw.n_times))
        more = mne.io.RawArray(noise, mne.create_info(["Iz"], raw.info["sfreq"], "eeg"))
        return raw.add_channels([more], force_update_info=True).resample(500)

    table, log, said = predict(change)
    assert not said
    assert "from 500 to 125 Hz" in set(log["detail"])
    assert_allclose(table["p_left"], predict()[0]["p_left"], atol=0.05)


def test_a_bad_channel_is_bridged_and_logged(predict):
    table, log, said = predict(bad(1))
    (name,) = log.query("kind == 'bridged channel'")["item"]
    assert f"channel {name} is missing or marked bad" in said
    assert set(table["decoded_from"]) == {"eeg"}


def test_many_bad_channels_leave_the_other_modality_or_stop_the_command(predict, recordings):
    table, _, said = predict(bad(3), "--fnirs", recordings[1][2])
    assert "Decoding from fNIRS alone" in said
    assert set(zip(table["decoded_from"], table["doubt"], strict=True)) == {
        ("fnirs", "eeg:channels")
    }
    assert "error: The EEG does not fit" in predict(bad(3))[2]


def test_another_gain_is_named_in_the_warning_the_table_and_the_log(predict):
    table, log, said = predict(lambda raw: raw.apply_function(lambda samples: 5 * samples))
    assert "overall size of the EEG" in said
    assert set(table["doubt"]) == {"eeg:size"}
    assert table["p_left"].between(0.4, 0.6).all()
    assert "size" in set(log["reason"])


def test_a_saved_pipeline_is_adapted_to(predict, training, options, tmp_path):
    steps = make_pipeline(BandPass(eeg=(8, 30)), Align(), HybridClassifier("eeg"))
    save_model(tmp_path / "steps.npz", steps.fit(*training), options)
    _, log, _ = predict(lambda raw: bad(1)(raw.resample(250)), model=tmp_path / "steps.npz")
    assert {"resampled", "missing"} <= set(log["reason"])


def test_a_decoder_without_a_recipe_takes_another_rate_and_bridges_nothing(
    predict, model, tmp_path
):
    older, options = load_model(model)
    older.recipe_ = None
    save_model(path := tmp_path / "older.npz", older, options)
    table = predict(lambda raw: raw.resample(250), model=path)[0]
    assert_allclose(table["p_left"], predict()[0]["p_left"], atol=0.05)
    assert "statistics of its training none can be bridged" in predict(bad(1), model=path)[2]


def test_the_person_is_chosen_in_a_folder_of_several(predict, training, model, options, tmp_path):
    X, y = training
    folder = tmp_path / "people"
    save_model(folder / "model-01.npz", *load_model(model))
    mirror = HybridClassifier(views=["alpha"]).fit(X, np.where(y == "left", "right", "left"))
    save_model(folder / "model-b_2.npz", mirror, options)
    assert "Choose one with --subject: 01, b_2." in predict(model=folder)[2]

    def choose(person, where=folder):
        return predict(lambda raw: raw, "--subject", person, model=where)

    expected = predict()[0]["p_left"]
    assert_allclose(choose("sub-01")[0]["p_left"], expected)
    assert_allclose(choose("b-2")[0]["p_right"], expected)
    assert "Set --subject to one of 01, b_2." in choose("03")[2]
    assert "leave out --subject" in choose("01", model)[2]


def test_saved_options_of_an_absent_modality_are_left_out():
    saved = {"channels": ["C3", "S1_D1"], "channel_types": {"EXG1": "eog"}}
    assert options_for(None, saved, ["eeg", "fnirs"]) == saved
    assert options_for(None, saved, ["fnirs"]) == {"channels": ["S1_D1"], "channel_types": {}}


def test_the_average_is_not_narrowed_to_channels_that_were_picked_after_it(training, options):
    X, y = training
    few = X.pick("eeg", channels=X.eeg.ch_names[:4])
    decoder = HybridClassifier(views=["alpha"]).fit(few, y)
    assert options_for(decoder, options, ["eeg"]) == options


def test_saved_options_may_name_a_channel_that_the_new_run_lacks(predict, model, tmp_path):
    decoder, options = load_model(model)
    save_model(tmp_path / "typed.npz", decoder, options | {"channel_types": {"EXG1": "emg"}})
    assert_allclose(predict(model=tmp_path / "typed.npz")[0]["p_left"], predict()[0]["p_left"])
