import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pytest

from skbimod import HybridClassifier, LiveDecoder, Preprocessing, pair_recordings, save_model
from skbimod.datasets import simulate_recordings


@dataclass
class Session:
    """A fitted decoder, and a new run whose recordings share one clock."""

    model: Any
    pairing: dict
    raws: dict

    @property
    def markers(self):
        notes = next(iter(self.raws.values())).annotations
        return list(zip(notes.description, notes.onset, notes.duration, strict=True))

    @property
    def onsets(self):
        return np.array([marker[1] for marker in self.markers])

    def streams(self):
        return {side: (raw.get_data(), raw.times.copy()) for side, raw in self.raws.items()}

    def decoder(self, **options):
        infos = {side: raw.info for side, raw in self.raws.items()}
        return LiveDecoder((self.model, self.pairing), **infos | options)

    def offline(self):
        """Decide on the finished recordings, without any code of the live decoder."""
        with warnings.catch_warnings(action="ignore"):
            X, _ = pair_recordings(self.raws.get("eeg"), self.raws.get("fnirs"), **self.pairing)
            probabilities = self.model.predict_proba(X)
        columns = [f"p_{label}" for label in self.model.classes_]
        return X.metadata.join(pd.DataFrame(probabilities, columns=columns))

    def play(self, decoder=None, streams=None, markers=None, *, seed=0, longest=9.0, delay=0.0):
        """Deliver chunks of random length as they end, and markers late. Return the decisions.

        A stream is (data, stamps), or (data, stamps, times of arrival).
        """
        decoder, rng, deliveries = decoder or self.decoder(), np.random.default_rng(seed), []
        for side, (data, stamps, *arrivals) in (streams or self.streams()).items():
            most, start = max(1, round(longest * self.raws[side].info["sfreq"])), 0
            while start < len(stamps):
                part = slice(start, start := start + rng.integers(1, most + 1))
                when = (arrivals or [stamps])[0][part][-1]
                deliveries.append((when, decoder.push, (side, data[:, part], stamps[part])))
        for marker in self.markers if markers is None else markers:
            deliveries.append((marker[1] + delay, decoder.mark, marker))
        rows = []
        for _, deliver, arguments in sorted(deliveries, key=lambda delivery: delivery[0]):
            deliver(*arguments)
            rows += decoder.poll()
        return pd.DataFrame(rows, columns=decoder.columns)


@pytest.fixture(scope="session")
def recordings():
    """Three simulated runs of eight trials."""
    return simulate_recordings(
        n_trials=24,
        n_runs=3,
        n_eeg_channels=8,
        eeg_sfreq=100,
        eeg_effect=3,
        offset=0,
        drift_ppm=0,
        random_state=0,
    )


@pytest.fixture(scope="session")
def train(recordings):
    """Fit on all runs but the last."""
    eeg, fnirs, events = recordings
    causal = Preprocessing(causal=True)
    usual = pair_recordings(eeg[:-1], fnirs[:-1], events=events, preprocessing=causal)

    def train(model=None, runs=recordings, cleaning=(), **options):
        eeg, fnirs, events = runs
        pairing = {"events": events, "preprocessing": Preprocessing(causal=True, **dict(cleaning))}
        pairing |= options
        model = HybridClassifier(views="auto") if model is None else model
        with warnings.catch_warnings(action="ignore"):
            if runs is recordings and not (cleaning or options):
                model.fit(*usual)
            else:
                model.fit(*pair_recordings(eeg and eeg[:-1], fnirs and fnirs[:-1], **pairing))
        raws = {side: own[-1] for side, own in (("eeg", eeg), ("fnirs", fnirs)) if own}
        return Session(model, pairing, raws)

    return train


@pytest.fixture(scope="session")
def session(train):
    """Its markers lie on a sample of each device, so a clock that is slightly off moves none."""
    session = train(HybridClassifier(views=["alpha", "haemodynamic"]))
    session.raws["eeg"] = session.raws["eeg"].copy()
    session.raws["eeg"].annotations.onset[:] = session.raws["fnirs"].annotations.onset
    return session


@pytest.fixture(scope="session")
def expected(session):
    return session.offline()


@pytest.fixture(scope="session")
def saved(session, tmp_path_factory):
    """A results folder with the decoder, and with the new run as files."""
    folder = tmp_path_factory.mktemp("results")
    save_model(folder / "model.npz", session.model, session.pairing)
    for side, raw in session.raws.items():
        raw.save(folder / f"{side}_raw.fif", fmt="double", verbose="error")
    return folder


@pytest.fixture(scope="session")
def assert_same():
    def assert_same(decisions, expected, atol=1e-9):
        assert decisions["label"].tolist() == expected["label"].tolist()
        assert len(expected)
        for columns in (["onset"], expected.filter(like="p_").columns):
            np.testing.assert_allclose(decisions[columns], expected[columns], rtol=0, atol=atol)

    return assert_same
