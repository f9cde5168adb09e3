"""Live decoding of 64 electrodes at 500 Hz and 72 fNIRS channels. The signals are simulated.

Times are processor times on one thread. No LSL is involved: chunks are pushed as fast as they go.
"""

import time
import warnings
from collections.abc import Iterator
from typing import Any

import mne
import numpy as np
import psutil
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from scipy import signal
from scipy.special import expit
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_limits

from skbimod import HybridClassifier, LiveDecoder, Preprocessing, pair_recordings

RATES = {"eeg": 500, "fnirs": 10}
PAIRING = {"events": {"left": "1", "right": "2"}, "preprocessing": Preprocessing(causal=True)}
SECONDS, SPACING = 480, 12  # of a run, and between its trials


def _run(seed: int) -> dict[str, Any]:
    """Return noise in which the class changes the size of eight channels of each modality."""
    rng = np.random.default_rng(seed)
    onsets = np.arange(SPACING, SECONDS - SPACING, SPACING)
    codes = rng.permutation(len(onsets)) % 2
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    probe = mne.create_info(
        [f"S{pair}_D{pair} {colour}" for pair in range(1, 37) for colour in (760, 850)],
        RATES["fnirs"],
        "fnirs_cw_amplitude",
    )
    for row, channel in enumerate(probe["chs"]):
        y = row // 2 * 0.01
        channel["loc"][:10] = 0.015, y, 0, 0, y, 0, 0.03, y, 0, (760, 850)[row % 2]
    eeg = rng.normal(0, 1e-5, (64, SECONDS * RATES["eeg"]))
    light = 1 + rng.normal(0, 1e-3, (72, SECONDS * RATES["fnirs"]))
    for onset in onsets[codes == 1]:
        eeg[:8, onset * RATES["eeg"] :][:, : 4 * RATES["eeg"]] *= 1.1
        light[:8, (onset + 3) * RATES["fnirs"] :][:, : 6 * RATES["fnirs"]] -= 3e-4
    infos = {"eeg": mne.create_info(names, RATES["eeg"], "eeg"), "fnirs": probe}
    notes = mne.Annotations(onsets, 0, (codes + 1).astype(str))
    return {
        side: mne.io.RawArray(data, infos[side], verbose="error").set_annotations(notes)
        for side, data in (("eeg", eeg), ("fnirs", light))
    }


class _HandLoop:
    """What a researcher would write: filters with a state, two buffers and two classifiers."""

    def __init__(self) -> None:
        self.filters = {
            "eeg": signal.butter(4, (8, 30), "bandpass", fs=RATES["eeg"], output="sos"),
            "fnirs": signal.butter(4, (0.01, 0.7), "bandpass", fs=RATES["fnirs"], output="sos"),
        }
        self.eeg = make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression())
        self.fnirs = LinearDiscriminantAnalysis("lsqr", shrinkage="auto")
        self.reset()

    def reset(self) -> None:
        self.states, self.buffers, self.onsets, self.now = {}, {}, [], 0.0

    def push(self, side: str, data: np.ndarray, times: np.ndarray) -> None:
        if side == "fnirs":  # the Beer-Lambert law, up to a factor
            density = -np.log(data).reshape(36, 2, -1)
            data = (np.linalg.inv([[586, 1549], [1058, 691]]) @ density).reshape(72, -1)
        if side not in self.states:
            self.states[side] = np.zeros((len(self.filters[side]), len(data), 2))
            self.buffers[side] = np.zeros((len(data), 13 * RATES[side]))
        data, self.states[side] = signal.sosfilt(self.filters[side], data, zi=self.states[side])
        self.buffers[side] = np.hstack([self.buffers[side][:, data.shape[1] :], data])
        self.now = times[-1] + 1 / RATES[side]

    def mark(self, name: str, onset: float) -> None:
        self.onsets.append(onset)

    def cut(self) -> tuple[np.ndarray, np.ndarray] | None:
        if not self.onsets or self.now < self.onsets[0] + 10 - 1e-6:
            return None
        onset = self.onsets.pop(0)

        def span(side: str, start: float, stop: float) -> np.ndarray:
            first = round((onset + start - self.now + 13) * RATES[side])
            return self.buffers[side][:, first : first + round((stop - start) * RATES[side])]

        before = span("fnirs", -1, 0).mean(axis=1)
        means = [span("fnirs", a, b).mean(axis=1) - before for a, b in ((2, 5), (5, 8), (8, 10))]
        return span("eeg", 0.5, 4) * 1e6, np.concatenate(means) * 1e6

    def fit(self, run: dict[str, Any]) -> "_HandLoop":
        trials = [trial for _ in _feed(self, run, SECONDS, 1) if (trial := self.cut())]
        labels = np.where(run["eeg"].annotations.description == "1", "left", "right")
        for model, inputs in zip((self.eeg, self.fnirs), zip(*trials, strict=True), strict=True):
            model.fit(np.array(inputs), labels)
        self.reset()
        return self

    def poll(self) -> list[dict[str, Any]]:
        if not (trial := self.cut()):
            return []
        odds = self.eeg.decision_function(trial[0][None]) + self.fnirs.decision_function([trial[1]])
        return [{"y_pred": "right" if expit(odds[0]) > 0.5 else "left"}]


def _feed(decoder: Any, run: dict[str, Any], seconds: int, chunk: float) -> Iterator[float]:
    """Push a run, again and again. After each chunk, yield the time before it was pushed."""
    data, notes = {side: raw.get_data() for side, raw in run.items()}, run["eeg"].annotations
    markers = dict(zip(notes.onset, notes.description, strict=True))
    for step in range(round(seconds / chunk)):
        if name := markers.get(round(step * chunk, 6) % SECONDS):
            decoder.mark(name, round(step * chunk))
        started = time.process_time()
        for side, rate in RATES.items():
            rows = np.arange(step * (size := round(chunk * rate)), (step + 1) * size)
            first = rows[0] % (SECONDS * rate)
            decoder.push(side, data[side][:, first : first + size], rows / rate)
        yield started


def _decisions(decoder: Any, run: dict[str, Any], seconds: int, chunk: float) -> Iterator[tuple]:
    """Yield each decision, with the milliseconds from its last chunk to its row."""
    for started in _feed(decoder, run, seconds, chunk):
        for row in decoder.poll():
            yield row["y_pred"], 1e3 * (time.process_time() - started)


def _live(model: Any, train: dict[str, Any]) -> LiveDecoder:
    model.fit(*pair_recordings(*train.values(), **PAIRING))
    return LiveDecoder((model, PAIRING), **{side: raw.info for side, raw in train.items()})


def time_per_decision() -> None:
    """Print the time from the last chunk of a trial to its decision, in chunks of 0.1 s."""
    train, test = _run(0), _run(1)
    truth = np.where(test["eeg"].annotations.description == "1", "left", "right")
    with threadpool_limits(1):
        decoders = {
            "SciPy and pyRiemann by hand": _HandLoop().fit(train),
            "skbimod, one model per modality": _live(HybridClassifier(), train),
            "skbimod, all views": _live(HybridClassifier(views="auto"), train),
        }
        for name, decoder in decoders.items():
            start = time.process_time()
            labels, times = zip(*_decisions(decoder, test, 2 * SECONDS, 0.1), strict=True)
            load = (time.process_time() - start) / (2 * SECONDS)
            right = np.mean(labels == np.tile(truth, 2))
            print(
                f"{name}: median {np.median(times):.1f} ms, 95% within "
                f"{np.quantile(times, 0.95):.1f} ms, {load:.1%} of one core; "
                f"{right:.0%} of {len(labels)} simulated trials right"
            )


def four_hours() -> None:
    """Print the time per decision and the memory in each of four hours, in chunks of 1 s.

    The machine's speed may change meanwhile, so one fixed trial is timed beside the decisions.
    """
    run, model, measured = _run(1), HybridClassifier(views="auto"), []
    with threadpool_limits(1), warnings.catch_warnings(action="error"):
        decoder, trial = _live(model, _run(0)), pair_recordings(*run.values(), **PAIRING)[0][:1]
        for number, (_, milliseconds) in enumerate(_decisions(decoder, run, 4 * 3600, 1)):
            if number % 5 == 0:
                started = time.process_time()
                model.predict_proba(trial)
                fixed = 1e3 * (time.process_time() - started)
            measured.append((milliseconds, fixed, psutil.Process().memory_info().rss / 1e6))
    for hour, part in enumerate(np.array_split(np.array(measured), 4), 1):
        times, fixed, memory = part.T
        print(
            f"hour {hour}: {len(times)} decisions, median {np.median(times):.1f} ms "
            f"({np.median(times / fixed):.2f} times the fixed trial), 95% within "
            f"{np.quantile(times, 0.95):.1f} ms, memory at most {memory.max():.0f} MB"
        )


MEASURES = {"live": time_per_decision, "live-hours": four_hours}
