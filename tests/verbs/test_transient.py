import numpy as np
import pytest

import pp_droopcert as dc
from tests.simulation.studies import random_study, two_buses


def linear_loop(width=0.5, **options):
    """τ ż = −z + d y and y = y₀ − 0.2 z, with d = 0.5 / width and τ = 2 s."""
    return two_buses(curve=dc.Curve.paper(-width, 0, 0, width), tau_s=2.0, **options)


@pytest.mark.parametrize("width", [0.5, 1e-4])
def test_a_sine_at_the_head_gives_the_closed_form(width):
    slope, rate = 0.5 / width, (1 + 0.1 / width) / 2
    result = dc.transient(
        linear_loop(width),
        duration_s=10,
        head_pu=lambda time: np.sqrt(1 - 0.03 * np.sin(time)),
        model="lossless",
        interval_s=0.05,
    )
    t = result.vm_pu.index.to_numpy()
    z = 0.03 * slope / 2 * (rate * np.sin(t) - np.cos(t) + np.exp(-rate * t)) / (1 + rate**2)
    assert t == pytest.approx(np.arange(201) * 0.05)
    assert result.state_mvar[0].to_numpy() == pytest.approx(z, abs=1e-6)
    assert result.q_mvar[0].to_numpy() == pytest.approx(z, abs=1e-6)
    assert result.vm_pu[1].to_numpy() ** 2 == pytest.approx(
        1 - 0.03 * np.sin(t) + 0.2 * z, abs=1e-6
    )
    assert result.head_pu[0].to_numpy() == pytest.approx(result.vm_pu[0].to_numpy())


def test_the_initial_state_decays():
    result = dc.transient(linear_loop(initial_q_mvar=0.3), duration_s=5, model="lossless")
    t = result.vm_pu.index.to_numpy()
    assert result.q_mvar[0].to_numpy() == pytest.approx(0.3 * np.exp(-0.6 * t), abs=1e-6)


def test_ac_comes_to_rest_at_each_step_of_the_profiles():
    study = random_study(2, ["transformer", "voltage_dependent", "islands"])
    rest = dc.simulate(study, head_pu=1.05)
    result = dc.transient(
        study, duration_s=400, head_pu=1.05, interval_s=1, start_step=9, step_s=100
    )
    before_jumps = result.vm_pu.loc[[99, 199, 299, 400]].to_numpy()
    assert before_jumps == pytest.approx(rest.vm_pu.iloc[[9, 10, 11, 11]].to_numpy(), abs=1e-7)
    # At a jump the voltages have moved, but not yet the states.
    assert result.q_mvar.loc[100].to_numpy() == pytest.approx(rest.q_mvar.iloc[9], abs=1e-7)
    assert (result.vm_pu.loc[100] - result.vm_pu.loc[99]).abs().max() > 1e-3


def test_steps_shorter_than_the_interval_still_act():
    study = linear_loop(load_mw=[0.0, 1.0, 0.0, 2.0, 0.0], r_ohm=0.02)
    coarse, fine = (dc.transient(study, duration_s=4, step_s=1, interval_s=gap) for gap in (4, 0.1))
    assert coarse.state_mvar[0].iloc[-1] == pytest.approx(fine.state_mvar[0].iloc[-1], abs=1e-6)
    assert coarse.state_mvar[0].iloc[-1] > 0.01


@pytest.mark.parametrize("controller", ["droop", "none"])
def test_a_settled_start_stays(controller):
    study = random_study(1)
    result = dc.transient(study, controller, duration_s=5, head_pu=1.06, start_settled=True)
    rest = dc.simulate(study, controller, 1.06).vm_pu.iloc[0]
    assert (result.vm_pu - rest).abs().max().max() < 1e-8
    assert "Transient of 5 s in AC" in repr(result)


@pytest.mark.parametrize("controller", ["droop", "none"])
def test_a_collapse_names_its_time(controller):
    with pytest.raises(dc.DroopCertError, match="no solution at t = 2 s"):
        dc.transient(two_buses([1.0, 50.0]), controller, duration_s=4, step_s=2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"duration_s": -1}, "duration_s must be positive"),
        ({"interval_s": 1e-9}, "above the limit"),
        ({"model": "AC"}, "Did you mean 'ac'"),
        ({"head_pu": lambda time: 230.0}, r"head_pu\(0\) is 230"),
        ({"head_pu": lambda time: None}, r"head_pu\(0\)"),
        ({"head_pu": [1.0, 1.01]}, "a function of the time"),
        ({"start_step": 1}, "0 to 0"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(dc.InputError, match=message):
        dc.transient(two_buses(), **{"duration_s": 1, **arguments})
