"""A decoder on another day: train on two real runs of a person, and change the third."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations
from typing import Any

import mne
import numpy as np
import pandas as pd
from _tasks import TASKS, Task, data_folder
from sklearn.metrics import balanced_accuracy_score

from skbimod import HybridClassifier, pair_recordings, read_recording
from skbimod._adaptation import adapt, classify, learn_recipe, options_for
from skbimod._trials import standard_positions

Change = Callable[[Any], Any]  # takes a copy of a Raw
automatic = partial(HybridClassifier, views="auto", class_weight="balanced")


def _noise(raw: Any, picks: list[str], times: float) -> np.ndarray:
    """Return white noise that is some times as large as the fast changes of these channels."""
    sizes = np.diff(raw.get_data(picks)).std(axis=1, keepdims=True)
    return times * sizes * np.random.default_rng(0).normal(size=(len(picks), raw.n_times))


def _loose(raw: Any, picks: list[str], times: float) -> Any:
    noise = _noise(raw, picks, times)
    if raw.get_channel_types(picks)[0] == "eeg":
        return raw.apply_function(lambda data: data + noise, picks, channel_wise=False)
    noise /= raw.get_data(picks).mean(axis=1, keepdims=True)  # light stays positive
    return raw.apply_function(lambda data: data * np.exp(noise), picks, channel_wise=False)


def _marked_bad(raw: Any, names: list[str]) -> Any:
    raw.info["bads"] = names
    return raw


def _flat_trial(raw: Any) -> Any:
    onset = raw.annotations.onset[len(raw.annotations) // 2 | 1] - raw.first_time
    lost = (raw.times > onset - 2) & (raw.times < onset + 5)
    return raw.apply_function(lambda samples: np.where(lost, 0, samples))


def _extra_electrodes(raw: Any) -> Any:
    noise = np.random.default_rng(0).normal(0, 1e-4, (2, raw.n_times))
    more = mne.io.RawArray(noise, mne.create_info(["F9", "F10"], raw.info["sfreq"], "eeg"))
    return raw.add_channels([more], force_update_info=True)


def _pairs(raw: Any, n_pairs: int) -> list[str]:
    """Name both wavelengths of some pairs, spread over the probe."""
    pairs = list(dict.fromkeys(name.split()[0] for name in raw.ch_names))[2::5][:n_pairs]
    return [name for name in raw.ch_names if name.split()[0] in pairs]


def _optical_gain(raw: Any, gain: float) -> Any:
    return raw.apply_function(lambda light: light.mean() * (light / light.mean()) ** gain)


def _from_the_other_side(raw: Any) -> Any:
    """Give each pair's name to the pair at the other end of the probe, with its true place."""
    order = np.arange(len(raw.ch_names)).reshape(-1, 2)[::-1].ravel()
    places = [channel["loc"].copy() for channel in raw.info["chs"]]
    for channel, other in zip(raw.info["chs"], order, strict=True):
        channel["loc"][:] = places[other]
    return raw.apply_function(lambda data: data[order], channel_wise=False)


_HEAD = (0, 0, 0.04)  # its centre, in metres
_SEVERAL = ["C3", "FC4", "Pz", "F7", "CP2", "O1"]
EEG_CHANGES: dict[str, Change] = {
    "rate 250 Hz": lambda raw: raw.resample(250),
    "rate 128 Hz": lambda raw: raw.resample(128),
    "old names": lambda raw: raw.rename_channels({"T7": "T3", "T8": "T4", "P7": "T5", "P8": "T6"}),
    "2 extra electrodes": _extra_electrodes,
    "C3 missing": lambda raw: raw.drop_channels("C3"),
    "6 electrodes bad": partial(_marked_bad, names=_SEVERAL),
    "C3 interpolated": lambda raw: _marked_bad(raw, ["C3"]).interpolate_bads(origin=_HEAD),
    "6 electrodes interpolated": lambda raw: _marked_bad(raw, _SEVERAL).interpolate_bads(
        origin=_HEAD
    ),
    **{f"C3 loose, x{n}": partial(_loose, picks=["C3"], times=n) for n in (2, 5, 15)},
    **{
        f"gain x{gain:g}": partial(mne.io.BaseRaw.apply_function, fun=partial(np.multiply, gain))
        for gain in (0.5, 1.5, 2, 10)
    },
    "average reference": lambda raw: raw.set_eeg_reference("average"),
    "Cz reference": lambda raw: raw.set_eeg_reference(["Cz"]),
    "T9 and T10 reference": lambda raw: raw.set_eeg_reference(["T9", "T10"]),
    "one flat trial": _flat_trial,
}
FNIRS_CHANGES: dict[str, Change] = {
    "rate 12.5 Hz": lambda raw: raw.resample(12.5),
    "rate 3.9 Hz": lambda raw: raw.resample(3.90625),
    "1 pair missing": lambda raw: raw.drop_channels(_pairs(raw, 1)),
    "4 pairs bad": lambda raw: _marked_bad(raw, _pairs(raw, 4)),
    "1 pair interpolated": lambda raw: _marked_bad(raw, _pairs(raw, 1)).interpolate_bads(
        origin=_HEAD
    ),
    **{f"1 pair loose, x{n}": lambda raw, n=n: _loose(raw, _pairs(raw, 1), n) for n in (5, 15, 50)},
    **{f"gain x{gain:g}": partial(_optical_gain, gain=gain) for gain in (0.5, 1.5, 2, 10)},
    "probe numbered from the other side": _from_the_other_side,
    "one flat trial": _flat_trial,
}


def _cut(task: Task, runs: Any, options: dict[str, Any]) -> tuple[Any, np.ndarray]:
    return pair_recordings(**{"eeg": None, "fnirs": None, task.modality: runs}, **options)


def _changed_runs(task: Task, changes: dict[str, Change]) -> Iterator[dict[str, Any]]:
    """Yield one row per person and change."""
    saved = {"events": task.events, f"{task.modality}_window": task.window, "shifts": task.shifts}
    for person in sorted((data_folder() / task.folder).iterdir()):
        *training, third = sorted([*person.glob("*.edf"), *person.glob("*.fif")])[:3]
        decoder = automatic().fit(*_cut(task, training, saved))
        raw = read_recording(third).load_data().pick(task.modality)
        if task.modality == "eeg":
            raw.rename_channels(dict(zip(raw.ch_names, decoder.recipe_["eeg"].names, strict=True)))
            for channel, place in zip(
                raw.info["chs"], standard_positions(raw.ch_names), strict=True
            ):
                channel["loc"][:3] = place
        options = options_for(decoder, saved, [task.modality])
        for name, change in {"unchanged": lambda raw: raw, **changes}.items():
            X, y = _cut(task, change(raw.copy()), options)
            table, _, messages = classify(decoder, X)
            yield {
                "person": person.name,
                "change": name,
                "accuracy": balanced_accuracy_score(y, table["y_pred"].fillna("")),
                "confidence": table.filter(regex="^p_").max(axis=1).mean(),
                "noticed": bool(messages),
                "trials": len(X),
                "causes": {reason for _, reason in messages},
            }


def changes() -> None:
    """Report the accuracy after each change, and how often the change was noticed."""
    for name, listed in (("motor imagery", EEG_CHANGES), ("fNIRS, imagery or rest", FNIRS_CHANGES)):
        with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
            rows = pd.DataFrame(_changed_runs(TASKS[name], listed))
        unchanged = rows.groupby("person")["accuracy"].transform("first")
        rows["silent cost"] = (unchanged - rows["accuracy"]) * ~rows["noticed"]
        groups = rows.drop(columns="person").groupby("change", sort=False)
        table = groups.mean(numeric_only=True)
        table["causes"] = groups["causes"].agg(lambda sets: ", ".join(sorted(set().union(*sets))))
        print(f"\n{name}, {rows['person'].nunique()} people")
        print(table.to_string(float_format="{:.3f}".format))


def false_alarms() -> None:
    """Count the warnings on unchanged runs, after training on each pair of a person's others."""
    for name, task in TASKS.items():
        warned, changed = [], []
        for X, _ in task.people():
            runs, views = X.metadata["run"], automatic().get_parts(X)
            for pair in combinations(runs.unique(), min(2, runs.nunique() - 1)):
                recipe = learn_recipe(X[runs.isin(pair)], views)
                for run in set(runs) - set(pair):
                    new = adapt(recipe, X[runs == run])
                    warned.append(bool(new.messages()))
                    changed.extend(new.marked(task.modality, "bridged", "doubted", "unusable"))
        print(
            f"{name}: {sum(warned)} of {len(warned)} runs get a warning; "
            f"{np.mean(changed):.1%} of trials are bridged or doubted"
        )


MEASURES = {"another-day": changes, "another-day-false-alarms": false_alarms}
