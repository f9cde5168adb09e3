"""Any chunking gives the decisions of the finished file, and no later sample changes one."""

from dataclasses import asdict, replace

import mne
import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skbimod import (
    Align,
    EEGBandPower,
    HybridClassifier,
    LiveDecoder,
    Preprocessing,
    Resample,
    pair_recordings,
    read_recording,
    sliding_windows,
    studies,
)
from skbimod._cli import main

ALL_STEPS = {
    "eeg_band": (1, 40),
    "eeg_reference": "average",
    "eeg_eog_regression": True,
    "fnirs_short_regression": True,
}


@pytest.fixture(scope="module", params=["simulated", "real EEG", "real fNIRS"])
def case(request, train):
    aligned = HybridClassifier(views="auto", align=Align(causal=True))
    if request.param == "simulated":
        return train(aligned, cleaning=ALL_STEPS)
    folder = request.getfixturevalue("data_dir")
    if request.param == "real EEG":
        paths = [folder / f"eegmmidb/S007/S007R{run}.edf" for run in ("04", "08")]
        eeg = [read_recording(path, channels=["C3", "Cz", "C4", "Pz"]) for path in paths]
        cleaning = {"eeg_band": (1, 40), "eeg_notch": 60, "eeg_reference": "average"}
        aligned.set_params(views=["alpha", "late_evoked"])
        return train(aligned, (eeg, None, {"left": "T1", "right": "T2"}), cleaning)
    paths = sorted((folder / "tasks/arm-imagery").glob("sub-*/run-*_raw.fif"))[:2]
    fnirs = [mne.io.read_raw(path, verbose="error").crop(0, 400).load_data() for path in paths]
    names = set(fnirs[0].annotations.description) & set(fnirs[1].annotations.description)
    events = {
        own: ([], [n for n in names if (n > "s") == (own == "far")]) for own in ("far", "near")
    }
    return train(None, (None, fnirs, events))


@pytest.mark.filterwarnings("ignore")
def test_any_chunking_gives_the_decisions_of_the_file(case, assert_same):
    expected = case.offline()
    assert expected.filter(like="p_").std().min() > 1e-4
    for seed, (longest, delay) in enumerate([(1, 0), (4, -30), (9, 20)]):
        assert_same(case.play(seed=seed, longest=longest, delay=delay), expected)


@pytest.mark.filterwarnings("ignore")
def test_later_samples_change_nothing(case):
    decisions, rng = case.play(longest=8), np.random.default_rng(1)
    last = rng.integers(2, len(decisions) - 2)
    streams = case.streams()
    for side, (data, stamps) in streams.items():
        later = stamps > decisions["onset"][last] + {"eeg": 4, "fnirs": 10}[side]
        data[:, later] *= rng.uniform(0.8, 1.2, (len(data), later.sum()))
    changed = case.play(streams=streams, longest=8)
    pd.testing.assert_frame_equal(changed[: last + 1], decisions[: last + 1], check_exact=True)
    assert not changed[last + 1 :].equals(decisions[last + 1 :])


def test_rows_are_those_of_the_predict_command(session, saved, tmp_path):
    files = [f"--{side}={saved / f'{side}_raw.fif'}" for side in session.raws]
    assert main(["predict", str(saved), *files, "--out", str(tmp_path)]) == 0
    expected = pd.read_csv(tmp_path / "predictions.csv", keep_default_na=False)
    decoder = LiveDecoder(saved, **{side: raw.info for side, raw in session.raws.items()})
    for side, stream in session.streams().items():  # a whole recording is one chunk
        decoder.push(side, *stream)
    for marker in reversed(session.markers):
        decoder.mark(*marker)
    decisions = pd.DataFrame(decoder.poll())
    pd.testing.assert_frame_equal(decisions, expected, check_dtype=False, atol=1e-6)
    assert decoder.poll() == []


def test_a_decision_comes_with_the_last_sample_of_its_window(session):
    decoder, (eeg, fnirs) = session.decoder(), session.streams().values()
    decoder.mark("T1", 20)
    decoder.push("eeg", eeg[0][:, :2400], eeg[1][:2400])
    due = []
    for sample in range(400):
        decoder.push("fnirs", fnirs[0][:, [sample]], fnirs[1][[sample]])
        due += [fnirs[1][sample]] * len(decoder.poll()) if fnirs[1][sample] > 20 else []
    assert due == pytest.approx([30 - 1 / session.raws["fnirs"].info["sfreq"]], abs=0.06)


@pytest.mark.parametrize("zero", [1e5, 54321.0123456])
def test_the_start_of_the_clock_changes_nothing(session, assert_same, zero):
    raws = {side: raw.copy() for side, raw in session.raws.items()}
    for raw in raws.values():  # midway between two fNIRS samples
        raw.annotations.onset[:] = (raw.annotations.onset + 0.05).round(2)
    midway = replace(session, raws=raws)
    streams = {side: (data, zero + stamps) for side, (data, stamps) in midway.streams().items()}
    decisions = midway.play(None, streams, [(name, zero + at) for name, at, _ in midway.markers])
    assert_same(decisions.assign(onset=decisions["onset"] - zero), midway.offline())


def test_either_device_may_give_the_markers(session, expected, assert_same):
    echoes = [(name[1:], onset + 0.2) for name, onset, _ in session.markers]
    assert_same(session.play(markers=[*session.markers, *echoes]), expected)
    numbers = [(float(name[1:]), onset) for name, onset, _ in session.markers]
    assert_same(session.play(markers=numbers), expected)


@pytest.mark.parametrize("idle", [0, -1, 0x1FF00])
def test_a_stim_channel_gives_markers(session, expected, assert_same, idle):
    raw = session.raws["eeg"].copy()
    line = np.full((1, raw.n_times), idle)
    for name, onset, _ in session.markers:
        line[0, round(onset * 100) :][:5] = max(idle, 0) + int(name[1:])
    stim = mne.io.RawArray(line, mne.create_info(["Status"], 100, "stim"), verbose="error")
    raws = session.raws | {"eeg": raw.add_channels([stim], force_update_info=True)}
    assert_same(replace(session, raws=raws).play(markers=[]), expected)


def test_channels_are_matched_by_name(session, expected, assert_same):
    raws = {
        side: raw.copy().reorder_channels(raw.ch_names[::-1]) for side, raw in session.raws.items()
    }
    raws["eeg"].rename_channels({"C3": "EEG C3-REF"})
    assert_same(replace(session, raws=raws).play(), expected)


def test_another_rate_is_brought_to_the_decoder(session, assert_same):
    faster = replace(session, raws={"eeg": session.raws["eeg"].copy().resample(250)})
    assert_same(faster.play(), faster.offline())


@pytest.mark.filterwarnings("ignore:No decision for trial 0")
def test_a_shifted_class_has_its_own_trials(train, assert_same):
    both = (["T1", "T2"], ["1", "2"])
    options = {"events": {"task": both, "rest": both}, "shifts": {"rest": -7}}
    session = train(HybridClassifier(), fnirs_window=(-1, 6), **options)
    assert_same(session.play(), session.offline())


@pytest.mark.parametrize("shifts", [None, {"left": 1}])
def test_blocks_are_divided_as_in_a_file(train, recordings, assert_same, shifts):
    eeg = [raw.copy() for raw in recordings[0]]
    for raw in eeg:
        raw.annotations.set_durations(9.0)
    model = HybridClassifier(views=["alpha"], align=Align(causal=True))
    session = train(model, (eeg, None, recordings[2]), every=2, eeg_window=(-1, 2), shifts=shifts)
    decisions, expected = session.play(delay=-30), session.offline()
    assert_same(decisions, expected)
    assert decisions.columns[:6].equals(expected.columns[:6])
    assert decisions["block"].tolist() == expected["block"].tolist()

    starts = [(name, onset) for name, onset, _ in session.markers]
    stops = [(name, onset + 9) for name, onset in starts]
    session.pairing["stop_markers"] = True
    assert_same(session.play(markers=starts + stops, delay=-30), expected)


@pytest.mark.filterwarnings("ignore")
def test_without_markers_it_decides_every_so_many_seconds(session, assert_same):
    cleaning = session.pairing["preprocessing"]
    whole = replace(
        session, pairing={"preprocessing": cleaning, "every": 6, "labels": [""], "offset": 0}
    )
    assert_same(session.play(session.decoder(every=6), markers=[]), whole.offline())
    assert_same(whole.play(), whole.offline())


def test_a_marker_of_another_name_ends_the_label_but_not_the_decisions(session):
    decisions = session.play(session.decoder(every=10), markers=[("T1", 0), ("pause", 35)])
    assert decisions["label"].tolist()[:5] == ["left"] * 3 + [""] * 2


def test_any_estimator_works(train, recordings, assert_same):
    session = train(make_pipeline(EEGBandPower(), StandardScaler(), LogisticRegression()))
    assert_same(session.play(), session.offline())
    session = train(make_pipeline(EEGBandPower(), RidgeClassifier()))
    X, _ = pair_recordings(*session.raws.values(), **session.pairing)
    assert session.play()["y_pred"].tolist() == session.model.predict(X).tolist()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("study", ["chiarelli2018", "cooney2022", "hons2026"])
def test_the_networks_of_the_studies_work(train, assert_same, study):
    study = getattr(studies, study)
    pairing = study.pairing()
    cleaning = asdict(Preprocessing.preset(pairing.pop("preprocessing"), eeg_ica=False))
    if study is studies.hons2026:  # the recordings have 100 Hz
        model = study.pipeline(bands={"alpha": (8, 12)})
    else:
        model = study.pipeline()
    del cleaning["causal"]
    session = train(model.set_params(net__max_epochs=1), cleaning=cleaning, **pairing)
    assert_same(session.play(), session.offline(), atol=1e-5)


@pytest.mark.filterwarnings("ignore")
def test_the_network_of_clips_gets_them_from_resampled_trials(session):
    study, windows = studies.ghonchi2020, {"length": 10 / 128}
    cleaning = Preprocessing.preset("ghonchi2020", causal=True)
    pairing = session.pairing | {"preprocessing": cleaning}
    pairing |= {"eeg_window": (0, 1), "fnirs_window": (0, 1)}
    X, y = pair_recordings(*session.raws.values(), **pairing)
    X, y = sliding_windows(Resample(eeg=128, fnirs=128).fit_transform(X), y, **windows)
    small = {"conv_sizes": (2, 2), "dense_size": 4, "lstm_sizes": (4, 4), "max_epochs": 1}
    model = study.pipeline()
    model["net"].set_params(**small)
    expected = model.fit(X, y).predict_proba(X)[:, 0]
    live = replace(session, model=model, pairing=pairing | {"windows": windows})
    assert np.ptp(expected) > 1e-4
    np.testing.assert_allclose(live.play()["p_left"], expected, atol=1e-6)


def test_a_decoder_of_sliding_windows_decides_on_each(session):
    windows = {"length": 2, "step": 1}
    pairing = session.pairing | {"eeg_window": (0, 4)}
    X, y = sliding_windows(*pair_recordings(session.raws["eeg"], None, **pairing), **windows)
    model = make_pipeline(EEGBandPower(), StandardScaler(), LogisticRegression()).fit(X, y)
    live = type(session)(model, pairing | {"windows": windows}, {"eeg": session.raws["eeg"]})
    np.testing.assert_allclose(live.play()["p_left"], model.predict_proba(X)[:, 0])


def test_a_decoder_that_looks_ahead_is_refused(session, train):
    info = session.raws["eeg"].info
    with pytest.raises(ValueError, match=r"decode --causal.*Preprocessing\(causal=True\)"):
        LiveDecoder((session.model, {"events": session.pairing["events"]}), eeg=info)
    with pytest.raises(ValueError, match="causal=True"):
        train(HybridClassifier(views=["alpha"], align=Align())).decoder()


def test_mistakes_are_named_before_any_sample(session):
    model, info = (session.model, session.pairing), session.raws["eeg"].info
    with pytest.raises(TypeError, match=r"\(estimator, pairing\)"):
        LiveDecoder(session.model, eeg=info)
    with pytest.raises(ValueError, match="not fitted"):
        LiveDecoder((HybridClassifier(), session.pairing), eeg=info)
    with pytest.raises(ValueError, match="Describe the streams"):
        LiveDecoder(model)
    with pytest.raises(TypeError, match=r"mne\.Info"):
        LiveDecoder(model, eeg=session.raws["eeg"])
    with pytest.raises(ValueError, match="no fNIRS channel"):
        LiveDecoder(model, fnirs=info)
    with pytest.raises(ValueError, match="C3"):
        LiveDecoder(model, eeg=mne.create_info(["X1", "X2"], 100, "eeg"))
    with pytest.raises(ValueError, match="Nothing starts a trial"):
        LiveDecoder((session.model, {"preprocessing": Preprocessing(causal=True)}), eeg=info)
    decoder = LiveDecoder(model, eeg=info)
    with pytest.raises(ValueError, match=r"shape \(10, n_samples\)"):
        decoder.push("eeg", np.zeros((5, 10)), np.arange(5))
    with pytest.raises(ValueError, match="must be 'eeg'"):
        decoder.push("fnirs", np.zeros((5, 1)), [0])
    with pytest.raises(ValueError, match="NaN"):
        decoder.push("eeg", np.zeros((10, 1)), [np.nan])
    with pytest.raises(ValueError, match="must be seconds"):
        decoder.mark("T1", np.nan)
