"""``decode`` from saved trials, with chosen views, and across people."""

import json
from argparse import Namespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skbimod import Align, HybridClassifier, PairedTrials, load_model, pair_recordings
from skbimod._cli._decode_report import alignment_advice
from skbimod._cli._decode_setup import make_decoder
from skbimod._cli._flags import build_parser
from skbimod._cli._predict import _agreement

EVENTS = {"left": ("T1", "1"), "right": ("T2", "2")}


@pytest.fixture(scope="module")
def people(recordings, tmp_path_factory):
    """Two files of saved trials. The second person lacks a channel."""
    folder = tmp_path_factory.mktemp("people")
    for name, eeg, fnirs in zip("ab", *recordings, strict=False):
        X, y = pair_recordings(eeg, fnirs, EVENTS, subject=name)
        X.pick(channels=X.eeg.ch_names[name == "b" :]).save(folder / f"{name}.npz", y)
    return sorted(folder.iterdir())


def test_one_aligned_decoder_serves_a_new_person(skbimod, people, recordings, tmp_path, no_figures):
    views = ["alpha", "haemodynamic"]
    status, printed, errors = skbimod(
        "decode", "--trials", *people, "--by", "subject", "--align", "subject", "--views", *views,
        "--permutations", 9, "--out", tmp_path,
    )  # fmt: skip
    assert status == 0, errors
    assert "Left out 1 EEG channel" in errors
    assert "with 9 permutations, p cannot fall below 0.1" in printed
    scores = pd.read_csv(tmp_path / "scores.csv").query("modality == 'hybrid'")
    assert scores["held_out_subject"].tolist() == ["a", "b"]
    assert pd.read_csv(tmp_path / "tables" / "views.csv")["view"].tolist() == views
    assert "unlabelled test trials" in str(json.loads((tmp_path / "run.json").read_text())["notes"])
    assert "unlabelled test trials" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert load_model(tmp_path / "model.npz")[0].align.by == "subject"

    eeg, fnirs = (files[2] for files in recordings)
    new = ["--eeg", eeg, "--fnirs", fnirs, "--event", "left=T1,1", "right=T2,2"]
    status, out, errors = skbimod("predict", tmp_path, *new, "--out", tmp_path / "new")
    assert status == 0, errors
    assert "aligned using the other trials of its subject" in out
    X = PairedTrials.concatenate(map(PairedTrials.load, people), join="inner")
    model = HybridClassifier(views=views, class_weight="balanced", align=Align("subject"))
    model.fit(X, np.array(X.metadata["label"].tolist()))
    expected = model.predict_proba(pair_recordings(eeg, fnirs, EVENTS)[0])
    assert_allclose(pd.read_csv(tmp_path / "new" / "predictions.csv")["p_left"], expected[:, 0])


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("", HybridClassifier(views="auto", class_weight="balanced")),
        ("--views theta,beta", HybridClassifier(views=["theta", "beta"], class_weight="balanced")),
        ("--decode-band 7 20", HybridClassifier(eeg_band=(7.0, 20.0), class_weight="balanced")),
        (
            "--align run --causal",
            HybridClassifier(views="auto", class_weight="balanced", align=Align(causal=True)),
        ),
    ],
)
def test_flags_choose_the_decoder(flags, expected):
    assert repr(make_decoder(build_parser().parse_args(["decode", *flags.split()]))) == repr(
        expected
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--by subject", "needs several people"),
        ("--views mu", "no view 'mu'"),
        ("--views beta --decode-band 7 20", "Add that to --views"),
        ("--eeg-window 0 1", "already cut"),
    ],
)
def test_errors_name_the_fix(skbimod, people, tmp_path, flags, message):
    status, _, errors = skbimod("decode", "--trials", people[0], *flags.split(), "--out", tmp_path)
    assert status == 1
    assert message in errors


def test_predict_does_not_flatter_a_decoder_that_misses_the_rare_class():
    y = np.array(["other"] * 4 + ["target"])
    assert _agreement(np.full(5, "other"), y).endswith("balanced accuracy is 50.0%.")
    assert _agreement(y[3:], y[3:]) == "100.0% agree with their markers."


def decode_rest(skbimod, folder, labels, *flags, **metadata):
    """Decode recordings of ten trials each, in which class a has twice the amplitude at C3."""
    y, data = (
        np.repeat(list(labels), 10),
        np.random.default_rng(0).normal(size=(len(labels) * 10, 2, 60)),
    )
    data[y == "a", 0] *= 2
    table = {name: np.repeat(values, 10) for name, values in metadata.items()}
    X = PairedTrials.from_arrays(
        1e-5 * data, eeg_sfreq=60, eeg_channels=["C3", "C4"],
        metadata=table | {"onset": np.arange(len(y)) % 10},
    )  # fmt: skip
    X.save(folder / "trials.npz", y)
    words = ["--trials", folder / "trials.npz", "--views", "wideband", "--permutations", 99]
    status, printed, errors = skbimod("decode", *words, *flags, "--out", folder / "out")
    return status, " ".join((printed + errors).split())


@pytest.mark.parametrize(
    ("labels", "metadata", "sentences"),
    [
        ("ab" * 6, {"subject": range(12)}, ["every person has one class", "? Yes", "12 subjects"]),
        ("ab" * 2, {"subject": [1, 1, 2, 2], "run": [1, 2] * 2}, ["People were held out"]),
        ("ab", {"run": [1, 2]}, ["from only one run cannot be tested", "6 runs of each class"]),
    ],
)
def test_resting_states_are_decoded_and_tested_as_far_as_they_allow(
    skbimod, tmp_path, no_figures, labels, metadata, sentences
):
    status, said = decode_rest(skbimod, tmp_path, labels, **metadata)
    assert status == 0, said
    assert all(sentence in said for sentence in sentences), said
    assert load_model(tmp_path / "out" / "model.npz")[0].classes_.tolist() == ["a", "b"]


def test_people_of_one_class_cannot_be_split_otherwise_or_be_alone_in_it(skbimod, tmp_path):
    said = decode_rest(skbimod, tmp_path, "abab", "--by", "trial", subject=range(4))[1]
    assert "Use --by subject" in said
    assert (
        "Class a has only one person" in decode_rest(skbimod, tmp_path, "abb", subject=range(3))[1]
    )


def test_aligning_units_of_one_class_gets_a_caution():
    rows = np.arange(8)
    metadata = {"subject": rows // 4, "run": rows // 2}
    X = PairedTrials.from_arrays(np.full((8, 2, 20), 1e-5), eeg_sfreq=10, metadata=metadata)
    by_run, by_subject = (
        alignment_advice(Namespace(align=unit), X, rows // 2 % 2) for unit in ("run", "subject")
    )
    assert "--align run removes the difference" in by_run[0]
    assert not by_subject
