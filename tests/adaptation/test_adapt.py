import copy
import pickle
import warnings

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from skbimod import (
    Align,
    BandPass,
    EEGBandPower,
    HybridClassifier,
    PairedTrials,
    TrialTransformer,
    pair_recordings,
    read_recording,
    sliding_windows,
)
from skbimod._adaptation import adapt, classify, learn_recipe
from skbimod._fusion import relabelled_by_modality
from skbimod._trials import match_names

pytestmark = pytest.mark.filterwarnings("error:.*(training|estimated|Decoding from)")


def changed(X, modality, change):
    """Apply a function to a copy of one modality's samples."""
    data = np.array(X.signals[modality].data)
    result = change(data)
    return X.replace(
        X.signals | {modality: X.signals[modality].replace(data if result is None else result)}
    )


def noisy(channels, size):
    def change(data):
        data[:, channels] += np.random.default_rng(0).normal(0, size, data[:, channels].shape)

    return change


def set_to(index, value):
    def change(data):
        data[index] = value(data) if callable(value) else value

    return change


def without(X, *names):
    return X.pick(channels=[n for s in X.signals.values() for n in s.ch_names if n not in names])


def without_recipe(decoder):
    older = copy.copy(decoder)
    del older.recipe_
    return older


def test_an_ordinary_run_is_decided_as_without_a_recipe(decoder, run_of):
    X, y = run_of(3)
    assert_array_equal(decoder.predict_proba(X), without_recipe(decoder).predict_proba(X))
    assert decoder.score(X, y) > 0.9


def test_the_recipe_holds_no_samples(training):
    X = training[0]
    few, many = (len(pickle.dumps(learn_recipe(part, []))) for part in (X[:10], X))
    assert few == many < 20_000


@pytest.mark.parametrize("rates", [(250, 10.1725), (128, 3.9)])
def test_another_rate_gives_the_same_probabilities(decoder, run_of, rates):
    expected = decoder.predict_proba(run_of(3)[0])
    assert_allclose(decoder.predict_proba(run_of(3, *rates)[0]), expected, atol=0.03)


def test_a_rate_must_cover_the_bands_in_use(training, run_of):
    slow, y = run_of(3, eeg_sfreq=50)
    assert HybridClassifier(views=["alpha"]).fit(*training).score(slow, y) > 0.9
    wide = HybridClassifier().fit(*training)
    with pytest.raises(ValueError, match=r"reads up to 30 Hz, which needs a rate of 66\.7 Hz"):
        wide.predict(slow.pick("eeg"))
    with pytest.warns(UserWarning, match="Decoding from fNIRS alone"):
        assert_array_equal(wide.predict_proba(slow), wide.predict_proba(slow.pick("fnirs")))


def test_old_names_another_order_and_extra_channels_change_nothing(decoder, run_of):
    X = run_of(3)[0]
    data = np.concatenate([X.eeg.data, 30 * X.eeg.data[:, :1]], axis=1)[:, ::-1]
    names = ["Fp1", "EEG T3-REF", *X.eeg.ch_names[-2::-1]]
    other = X.replace(X.signals | {"eeg": X.eeg.replace(data, ch_names=names)})
    assert_allclose(decoder.predict_proba(other), decoder.predict_proba(X))


def test_a_name_that_two_channels_could_mean_is_not_guessed():
    assert match_names(["T7", "C3"], ["T3", "c3."]) == {"T7": "T3", "C3": "c3."}
    assert match_names(["T7"], ["T3", "T7"]) == {"T7": "T7"}
    assert match_names(["T7"], ["T3", "t7"]) == match_names(["T7", "t7"], ["T3"]) == {}


FAULTS = {
    "P3 is missing": lambda X: without(X, "P3"),
    "P3 is flat": lambda X: changed(X, "eeg", set_to(np.s_[:, 5], 0)),
    "P3 is flat or not finite": lambda X: changed(X, "eeg", set_to(np.s_[:, 5, 9], np.inf)),
    "P3 is far larger": lambda X: changed(X, "eeg", noisy(5, 1e-4)),
    "P3 is only a mixture": lambda X: changed(
        X, "eeg", set_to(np.s_[:, 5], lambda data: data[:, [2, 3, 6]].mean(axis=1))
    ),
    "S4_D4 hbo, S4_D4 hbr is far larger": lambda X: changed(X, "fnirs", noisy(6, 1e-4)),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_one_faulty_channel_is_named_and_bridged(decoder, run_of, fault):
    X, y = run_of(3)
    modality = "fnirs" if fault.startswith("S4") else "eeg"
    faulty = FAULTS[fault](X).pick(modality)
    with pytest.warns(UserWarning, match=f"channel {fault}") as caught:
        assert decoder.score(faulty, y) >= decoder.score(X.pick(modality), y) - 0.1
    assert len(caught) == 1


def test_a_bridged_channel_has_the_covariance_that_the_model_implies(training, run_of):
    X = run_of(3)[0]
    bridged = adapt(learn_recipe(training[0], []), without(X, "P3")).trials.eeg.data
    centred = bridged - bridged.mean(axis=2, keepdims=True)
    covariance = np.einsum("tcs,tds->cd", centred, centred) / centred[:, 0].size
    # Each electrode is its own noise plus a common one of the same size.
    assert_allclose(covariance[5] / (covariance[0, 0] / 2), 1 + np.eye(8)[5], atol=0.2)


def test_beyond_a_quarter_the_other_modality_decides_or_the_decoder_refuses(decoder, run_of):
    X = without(run_of(3)[0], "F3", "F4", "P3")
    with pytest.warns(UserWarning, match=r"Decoding from fNIRS alone.*3 of the decoder's 8"):
        assert_array_equal(decoder.predict_proba(X), decoder.predict_proba(X.pick("fnirs")))
    with pytest.raises(ValueError, match=r"missing channel F3, F4, P3.*at most 25%"):
        decoder.predict(X.pick("eeg"))


def mirrored(X):
    fnirs = X.fnirs
    return PairedTrials.from_arrays(
        fnirs=fnirs.data, fnirs_sfreq=fnirs.sfreq, fnirs_tmin=fnirs.tmin,
        fnirs_channels=fnirs.ch_names, fnirs_positions=fnirs.positions * [-1, 1, 1],
    )  # fmt: skip


UNLIKE = {
    "size of the EEG is 3": lambda X: changed(X.pick("eeg"), "eeg", lambda data: 3.2 * data),
    r"size of the EEG is 1\.[67]": lambda X: changed(X.pick("eeg"), "eeg", lambda d: 1.68 * d),
    r"size of the fNIRS is 0\.[01]": lambda X: changed(X.pick("fnirs"), "fnirs", lambda d: d / 10),
    "another reference": lambda X: changed(
        X.pick("eeg"), "eeg", lambda data: data - data.mean(axis=1, keepdims=True)
    ),
    "or a noisy one": lambda X: changed(X.pick("eeg"), "eeg", lambda d: d + 4 * d[::-1, :1]),
    "channel F3, F4, Cz is unlike": lambda X: changed(X.pick("eeg"), "eeg", noisy([0, 1, 3], 1e-4)),
    "positions differ.*10 cm": mirrored,
}


@pytest.mark.parametrize("cause", UNLIKE)
def test_unlike_data_is_named_and_not_decided_with_confidence(decoder, run_of, cause):
    X = UNLIKE[cause](run_of(3)[0])
    with pytest.warns(UserWarning, match=cause) as caught:
        probabilities = decoder.predict_proba(X)
    assert len(caught) == 1
    assert probabilities.max() < 0.6
    assert_array_equal(probabilities.argmax(1), without_recipe(decoder).predict_proba(X).argmax(1))


def test_a_doubted_modality_leaves_the_decision_to_the_other(decoder, run_of):
    X = run_of(3)[0]
    with pytest.warns(UserWarning, match=r"Decoding from fNIRS alone. The overall size"):
        probabilities = decoder.predict_proba(changed(X, "eeg", lambda data: 10 * data))
    assert_allclose(probabilities, decoder.predict_proba(X.pick("fnirs")))


def test_a_flat_trial_costs_that_trial_only(decoder, run_of):
    X = run_of(3)[0].pick("eeg")
    table, log, messages = classify(decoder, changed(X, "eeg", set_to(7, 0)))
    assert table.loc[7, ["p_left", "decoded_from", "doubt"]].tolist() == [0.5, "", "eeg:no_signal"]
    assert table["y_pred"].isna().tolist() == [row == 7 for row in range(24)]
    assert_allclose(table["p_left"].drop(7), np.delete(decoder.predict_proba(X)[:, 0], 7))
    assert [(entry.reason, entry.run) for entry in log] == [("no_signal", 3)]
    assert "(trial 7)" in log[0].detail
    assert "1 of 24 trials" in messages["eeg", "no_signal"]


def test_a_decision_depends_on_its_own_trial_alone(decoder, run_of):
    X = without(run_of(3, 128, 7.8125, n_trials=6)[0], "F3")
    for change in (set_to(0, np.nan), set_to(1, lambda d: 9 * d[1]), set_to((2, 4), 1e-3)):
        X = changed(X, "eeg", change)
    X = changed(X, "fnirs", set_to(np.s_[1::2], lambda data: 20 * data[1::2]))
    together = classify(decoder, X).table
    assert together["decoded_from"].tolist() == [
        "fnirs",
        "hybrid",
        "hybrid",
        "eeg",
        "hybrid",
        "eeg",
    ]
    for row in range(len(X)):
        alone = classify(decoder, X[row]).table.iloc[0]
        assert alone["p_left"] == pytest.approx(together["p_left"][row])
        assert alone["doubt"] == together["doubt"][row]


def test_any_reference_is_brought_to_the_average_that_the_training_had(training, run_of):
    def average(X):
        return changed(X.pick("eeg"), "eeg", lambda d: d - d.mean(axis=1, keepdims=True))

    decoder = HybridClassifier(views="auto").fit(average(training[0]), training[1])
    X, y = run_of(3)
    expected = decoder.predict_proba(average(X))
    assert_allclose(decoder.predict_proba(X.pick("eeg")), expected, atol=1e-6)
    linked = changed(X.pick("eeg"), "eeg", lambda d: d - d[:, :2].mean(axis=1, keepdims=True))
    assert_allclose(decoder.predict_proba(linked), expected, atol=1e-6)
    with pytest.warns(UserWarning, match="P3 is missing"):
        assert decoder.score(average(without(X, "P3")), y) > 0.9


def test_a_reference_electrode_that_was_flat_in_training_is_no_fault(training, run_of):
    def to_cz(X):
        return changed(X.pick("eeg"), "eeg", lambda data: data - data[:, [3]])

    recipe = learn_recipe(to_cz(training[0]), [])
    assert not adapt(recipe, to_cz(run_of(3)[0])).findings


def test_alignment_and_other_people_allow_another_size(training, run_of):
    X, y = training
    new, truth = run_of(3)
    aligned = HybridClassifier(views=["alpha"], align=Align()).fit(X, y)
    assert aligned.score(changed(new, "eeg", lambda data: 10 * data), truth) > 0.9
    people = X.replace(X.signals, X.metadata.assign(subject=X.metadata["run"]))
    larger = changed(new, "eeg", lambda data: 1.9 * data)
    assert not adapt(learn_recipe(people, []), larger).findings
    first = learn_recipe(people[:24], [])
    assert adapt(first, larger).messages()
    assert not adapt(first, larger.replace(larger.signals, {"subject": [3] * 24})).findings


def test_own_models_need_only_the_channels_that_they_read(training, run_of):
    class Central(TrialTransformer):
        def transform(self, X):
            return X.pick(channels=["C3", "C4"])

    model = make_pipeline(Central(), EEGBandPower(), LogisticRegression())
    decoder = HybridClassifier("eeg", eeg_estimator=model).fit(*training)
    X = run_of(3)[0]
    assert_allclose(decoder.predict_proba(X.pick(channels=["C3", "C4"])), decoder.predict_proba(X))


def test_repaired_windows_keep_the_baseline_of_their_trial(training, run_of):
    def cut(X, y):
        return sliding_windows(X.pick("fnirs"), y, length=4)

    decoder = HybridClassifier(views="auto").fit(*cut(*training))
    expected = decoder.predict_proba(cut(*run_of(3))[0])
    assert_allclose(decoder.predict_proba(cut(*run_of(3, fnirs_sfreq=10))[0]), expected, atol=0.05)


@pytest.mark.parametrize("front", [[BandPass(eeg=(8, 30))], [BandPass(eeg=(8, 30)), Align()]])
def test_trials_are_brought_to_the_first_step_of_a_pipeline(training, run_of, front):
    model = make_pipeline(*front, HybridClassifier("eeg")).fit(*training)
    X, y = run_of(3, eeg_sfreq=250)
    table, log, messages = classify(model, without(X, "P3"))
    assert (table["y_pred"] == y).mean() > 0.9
    assert {"resampled", "missing"} == {entry.reason for entry in log}
    assert "P3 is missing" in messages["eeg", "missing"]


def test_any_other_classifier_is_given_its_rate_and_names(training, run_of):
    model = make_pipeline(EEGBandPower(), LogisticRegression()).fit(*training)
    table = classify(model, run_of(3, eeg_sfreq=200)[0].pick("eeg")).table
    assert_allclose(table["p_left"], model.predict_proba(run_of(3)[0])[:, 0], atol=0.03)
    assert set(table["decoded_from"]) == {"eeg"}


def test_real_eeg_is_let_pass_and_its_interpolated_electrodes_are_found(data_dir):
    files = sorted((data_dir / "eegmmidb" / "S007").glob("*.edf"))
    X = pair_recordings(files, None, {"left": "T1", "right": "T2"})[0]
    recipe, third = learn_recipe(X[:30], []), X[30:]
    assert not adapt(recipe, third).findings
    epochs = third.eeg.to_epochs()
    epochs.info["bads"] = ["C3", "Pz"]
    with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
        epochs.interpolate_bads(origin=(0, 0, 0.04))
    found = adapt(recipe, changed(third, "eeg", lambda _: epochs.get_data())).findings
    assert {(f.reason, f.item) for f in found} == {("interpolated", "C3"), ("interpolated", "Pz")}


def test_classes_that_take_turns_and_differ_in_size_are_both_ordinary(run_of):
    X = changed(run_of(1, n_trials=79)[0], "eeg", set_to(np.s_[1::2], lambda d: 3 * d[1::2]))
    assert not adapt(learn_recipe(X, []), X).findings


def test_fast_permutations_equal_refitting_on_faulty_trials(training, run_of):
    X, y = training
    test = changed(run_of(3)[0], "eeg", set_to(np.s_[:8], lambda data: 9 * data[:8]))
    test = changed(test, "fnirs", set_to(np.s_[4:12], lambda data: 9 * data[4:12]))
    test = changed(changed(test, "eeg", set_to(12, 0)), "eeg", set_to(np.s_[13:16, 2], 0))
    classes, codes = np.unique(y, return_inverse=True)
    codes = np.array([codes, np.random.default_rng(0).permutation(codes)])
    decoder = HybridClassifier(views=["alpha", "haemodynamic"])
    fast = relabelled_by_modality(decoder, X, test, classes, codes)["hybrid"]
    with warnings.catch_warnings(action="ignore"):
        refitted = [decoder.fit(X, classes[row]).predict_proba(test) for row in codes]
    assert_allclose(fast, refitted, atol=1e-8)


def test_one_probe_is_in_one_place_in_nirx_and_snirf_files(data_dir):
    raws = [read_recording(data_dir / f"formats/nirx-aurora{end}") for end in ("", ".snirf")]
    names, rng = raws[0].ch_names, np.random.default_rng(0)
    places = [
        np.array([raw.info["chs"][raw.ch_names.index(n)]["loc"][:3] for n in names]) for raw in raws
    ]
    assert np.linalg.norm(places[0] - places[1], axis=1).min() > 0.025
    noise = rng.normal(0, 1e-6, (8, len(names), 110))
    names = [name.replace("760", "hbo").replace("850", "hbr") for name in names]
    options = {"fnirs_sfreq": 10, "fnirs_tmin": -1, "fnirs_channels": names}
    both = [PairedTrials.from_arrays(fnirs=noise, fnirs_positions=own, **options) for own in places]
    for trained, new in (both, both[::-1]):
        model = HybridClassifier().fit(trained, [0, 1] * 4)
        assert_array_equal(model.predict_proba(new), model.predict_proba(trained))
