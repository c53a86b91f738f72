import numpy as np
import pandas as pd
import pytest

from pp_droopcert._model import checks
from pp_droopcert.errors import InputError


def test_long_lists_are_cut():
    assert checks.listed(range(3)) == "0, 1, 2"
    assert checks.listed(range(43), most=3) == "0, 1, 2 and 40 more"


def test_a_choice_suggests_only_what_is_near():
    assert checks.choice("envelope", "box", ["box", "profile"]) == "box"
    with pytest.raises(InputError, match="Did you mean 'profile'"):
        checks.choice("envelope", "Profiles", ["box", "profile"])
    with pytest.raises(InputError, match=r"not one of 'box', 'profile'\.$"):
        checks.choice("envelope", ["zzz"], ["box", "profile"])


@pytest.mark.parametrize(
    "value",
    [
        "1",
        b"1",
        True,
        np.True_,
        None,
        np.nan,
        np.inf,
        10**400,
        [1.0],
        np.ones(1),
        np.complex128(1j),
    ],
)
def test_what_is_no_number(value):
    with pytest.raises(InputError, match="margin must be a finite number"):
        checks.number("margin", value)


def test_numbers_and_ranges():
    assert checks.number("margin", np.float32(0.5), least=0.5) == 0.5
    assert checks.voltage_range("head_pu", 1) == (1, 1)
    assert checks.voltage_range("head_pu", np.array([0.9, 1.1])) == (0.9, 1.1)


@pytest.mark.parametrize(
    ("value", "cause"),
    [((1.1, 0.9), "upside down"), ((1, 1, 1), "a pair"), ((0, 1), "per unit"), ("1.0", "number")],
)
def test_bad_ranges(value, cause):
    with pytest.raises(InputError, match=cause):
        checks.voltage_range("head_pu", value)


def test_indices():
    for value in ([4, 2], pd.Index([4, 2]), np.array([4.0, 2.0]), iter((4, 2))):
        assert checks.indices("buses", value).tolist() == [4, 2]
    assert checks.indices("buses", np.uint32(3)).tolist() == [3]
    for value in (1.5, [np.nan], "3", [[1]], np.array([True])):
        with pytest.raises(InputError, match="buses must hold integer indices"):
            checks.indices("buses", value)


def test_all_faults_come_in_one_error():
    checks.refuse("Bad net", [])
    with pytest.raises(InputError, match="^Bad net:\n  - one\n  - two$"):
        checks.refuse("Bad net", ["one", "two"])
