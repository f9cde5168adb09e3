import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skbimod import PairedTrials, Preprocessing, load_model, pair_recordings
from skbimod._cli._decode_report import causal_notes
from skbimod._cli._flags import build_parser
from skbimod.datasets import simulate_trials

EVENTS = ["--event", "left=T1,1", "right=T2,2"]
QUICK = ["--views", "beta,haemodynamic", "--permutations", 0, "--quiet"]
CLAIM = "one that a live system could reach"


def test_a_causal_decoder_is_scored_saved_and_used_causally(skbimod, recordings, tmp_path):
    eeg, fnirs = (files[:2] for files in recordings)
    sources, out = ["--eeg", *eeg, "--fnirs", *fnirs], tmp_path / "decoded"
    flags = ["--causal", "--set", "eeg_band=1,40", "--save-trials"]
    status, printed, _ = skbimod("decode", *sources, *EVENTS, *QUICK, *flags, "--out", out)
    assert status == 0
    assert CLAIM in " ".join(printed.split())
    assert CLAIM in (out / "report.html").read_text(encoding="utf-8")

    events = {"left": ("T1", "1"), "right": ("T2", "2")}
    settings = Preprocessing(causal=True, eeg_band=(1, 40))
    X, _ = pair_recordings(eeg, fnirs, events, preprocessing=settings)
    scored = PairedTrials.load(out / "trials.npz")
    for name, signals in X.signals.items():
        assert_array_equal(scored.signals[name].data, signals.data)
    model, pairing = load_model(out / "model.npz")
    assert pairing["preprocessing"]["causal"]
    assert skbimod("predict", out, *sources, "--out", tmp_path / "new")[0] == 0
    predicted = pd.read_csv(tmp_path / "new" / "predictions.csv")
    assert_allclose(predicted["p_left"], model.predict_proba(X)[:, 0])


@pytest.mark.parametrize(
    ("flags", "cleaned_causally", "claimed"),
    [
        ("--align run --causal", True, True),
        ("--align run", True, False),
        ("--align run --causal", False, False),
        ("", False, False),
    ],
)
def test_the_claim_needs_causal_cleaning_and_alignment(flags, cleaned_causally, claimed):
    arguments = build_parser().parse_args(["decode", *flags.split()])
    notes = causal_notes(arguments, {"preprocessing": {"causal": cleaned_causally}})
    assert (CLAIM in " ".join(notes)) == claimed


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        ("--preprocessing cooney2022", "--set eeg_ica=false"),
        ("--set fnirs_tddr=True", "--set fnirs_tddr=false"),
        ("--set causal=False", "contradicts"),
    ],
)
def test_what_looks_ahead_is_refused(skbimod, recordings, tmp_path, flags, advice):
    arguments = ["--eeg", recordings[0][0], *EVENTS, "--causal", *flags.split()]
    status, _, errors = skbimod("decode", *arguments, "--out", tmp_path)
    assert status == 1
    assert advice in " ".join(errors.split())


def test_saved_trials_cannot_be_made_causal(skbimod, tmp_path):
    X, y = simulate_trials(n_trials=8, n_eeg_channels=2, random_state=0)
    X.save(tmp_path / "cut.npz", y)
    status, _, errors = skbimod(
        "decode", "--trials", tmp_path / "cut.npz", "--causal", "--out", tmp_path
    )
    assert status == 1
    assert "decode the recordings with --causal" in " ".join(errors.split())
