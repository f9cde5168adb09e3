import dataclasses
import json

import numpy as np
import pytest

from skbimod import Preprocessing
from skbimod._cleaning import as_preprocessing

PRESETS = ["hons2026", "chiarelli2018", "cooney2022", "ghonchi2020"]


@pytest.mark.parametrize("name", PRESETS)
def test_json_round_trip(name):
    settings = Preprocessing.preset(
        name, eeg_bads=["T7"], eeg_reject=np.float32(2e-4), eeg_ica_seed=np.int64(3)
    )
    again = as_preprocessing(json.loads(json.dumps(dataclasses.asdict(settings))))
    assert again == settings
    assert hash(again) == hash(settings)


def test_spellings():
    assert as_preprocessing(None) == Preprocessing()
    assert as_preprocessing("cooney2022").fnirs_band == (0.1, 0.8)
    assert Preprocessing(eeg_reference="Cz").eeg_reference == ("Cz",)
    assert Preprocessing(eeg_band=(None, None)) == Preprocessing()
    with pytest.raises(dataclasses.FrozenInstanceError):
        Preprocessing().eeg_ica = True


@pytest.mark.parametrize("field", [field.name for field in dataclasses.fields(Preprocessing)])
def test_every_field_is_checked(field):
    with pytest.raises(ValueError, match=f"{field} must be .*got -1"):
        Preprocessing(**{field: -1})


@pytest.mark.parametrize(
    "fields",
    [
        {"eeg_band": (40, 1)},
        {"eeg_band": (1, 2, 3)},
        {"fnirs_band": (np.nan, 1)},
        {"eeg_reject": 200},
        {"fnirs_reject": 10},
        {"fnirs_short_distance": 15},
        {"eeg_ica": "no"},
        {"eeg_reference": []},
        {"optional": ["eeg_filter"]},
    ],
)
def test_likely_mistakes(fields):
    with pytest.raises(ValueError, match=next(iter(fields))):
        Preprocessing(**fields)


def test_unknown_names_list_the_known():
    with pytest.raises(ValueError, match="Choose from hons2026"):
        as_preprocessing("hons")
    with pytest.raises(ValueError, match=r"no field band.*eeg_band"):
        Preprocessing.preset("hons2026", band=(1, 2))
    with pytest.raises(TypeError, match="got int"):
        as_preprocessing(3)
