"""controller.json: round trips, a stored version-1 file, and bad files."""

import json
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_droopcert as dc
from tests.nets.line_trees import tree_net

SAMPLE = Path(__file__).parents[1] / "data" / "controller_v1.json"


@pytest.fixture
def study():
    net = tree_net([0, 1, 2], [0.02] * 3, [0.03] * 3)
    pp.create_sgens(net, [1, 2, 3], 0.02, index=[9, 2, 5])
    curves = {
        9: dc.Curve.paper(-0.1, -0.01, 0.02, 0.1),
        2: dc.Curve([0.9, 0.95, 1.0, 1.03, 1.1], [0.5, 0.2, 0, -0.1, -0.6]),
        5: dc.Curve.power_factor(0.95),
    }
    return dc.Study.from_net(net, curve=curves, head_pu=(1.01, 1.05))


def controllers(study):
    gain = np.array([[0.3, 0.1 / 3, 0], [-0.1, 0.4, 0], [0, 0, 0]])
    return {
        "none": dc.certify(study, "none").controller,
        "droop": dc.certify(study).controller,
        "coordinated": dc.Controller.from_matrix(
            study, gain, offset_mvar=[1e-3 / 7, 0, 0], head_gain_mvar=[0, 0.01, 0]
        ),
    }


@pytest.mark.parametrize("kind", ["none", "droop", "coordinated"])
def test_a_saved_controller_acts_exactly_the_same(study, kind, tmp_path):
    controller = controllers(study)[kind]
    controller.save(tmp_path / "c.json")
    loaded = dc.Controller.load(str(tmp_path / "c.json"))
    assert loaded.kind == kind
    for table in (lambda c: dc.certify(study, c).bus, lambda c: dc.simulate(study, c).q_mvar):
        pd.testing.assert_frame_equal(table(loaded), table(controller), check_exact=True)
    loaded.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == (tmp_path / "c.json").read_bytes()


def test_a_controller_without_inverters_round_trips(tmp_path):
    study = dc.Study.from_net(tree_net([0], [0.02], [0.03]))
    dc.certify(study).controller.save(tmp_path / "c.json")
    assert dc.certify(study, dc.Controller.load(tmp_path / "c.json")).within_limits


def test_the_version_1_sample_still_commands_what_it_states():
    net = tree_net([0, 1], [0.03, 0.03], [0.04, 0.04])
    pp.create_sgens(net, [1, 2], [0.03, 0.04], index=[3, 8])
    study = dc.Study.from_net(net, q_max_mvar=0.02, head_pu=1.03)
    run = dc.simulate(study, dc.Controller.load(SAMPLE))
    vm, y0 = run.vm_pu.iloc[0], 1 - 1.03**2
    z3 = np.interp(vm[1], [0.93, 0.97, 1.03, 1.07], [0.012, 0, 0, -0.012])
    z8 = np.interp(vm[2] ** 2, [0.9**2, 1.1**2], [0.019, -0.021])
    assert min(abs(z3), abs(z8)) > 1e-3
    expected = {3: 0.5 * z3 + 0.25 * z8 + 0.001 + 0.05 * y0, 8: 0.6 * z8 - 0.1 * 0.04 + 0.02 * y0}
    assert run.q_mvar.iloc[0].to_dict() == pytest.approx(expected, abs=1e-9)


def test_the_sample_is_what_is_written_today(tmp_path):
    dc.Controller.load(SAMPLE).save(tmp_path / "c.json")
    assert json.loads((tmp_path / "c.json").read_text()) == json.loads(SAMPLE.read_text())


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        (["format_version"], 3, "format_version 3.*Upgrade"),
        (["format_version"], True, "must be 1"),
        (["format_version"], ..., "no format_version"),
        (["kind"], "droop", "sgen 3: these gains need kind 'coordinated'"),
        (["kind"], "none", "sgen 8: these gains need kind 'coordinated'"),
        (["units", "reactive_power"], "kvar", "units: must be"),
        (["inverters", 1], 5, r"inverters\[1\]: should be an object"),
        (["inverters", 0, "tau"], 1, r"inverters\[0\].tau: unknown key. Did you mean 'tau_s'"),
        (["inverters", 0, "tau_s"], ..., r"inverters\[0\].tau_s: missing"),
        (["inverters", 0, "tau_s"], 0, "tau_s: should be greater than 0"),
        (["inverters", 1, "offset_mvar"], "0.1", "offset_mvar: should be a valid number"),
        (["inverters", 1, "offset_mvar"], float("nan"), "finite"),
        (["inverters", 1, "q_max_mvar"], -1, "q_max_mvar: should be greater"),
        (["inverters", 1, "sgen"], 3, "sgen 3: listed more than once"),
        (["inverters", 1, "bus"], 2**70, r"inverters\[1\].bus"),
        (["inverters", 0, "reads", 1, "sgen"], 4, "sgen 3: reads sgen 4"),
        (["inverters", 0, "reads", 1, "sgen"], 3, "same state twice"),
        (["inverters", 1, "curve", "q_mvar"], [-1, 1], "sgen 8: curve: q_mvar rises"),
        (["inverters", 1, "curve", "vm_pu"], [207, 253], "per unit"),
        (["inverters", 1, "curve", "vm_pu"], [], "no curve"),
    ],
)
def test_a_bad_value_is_named(place, value, message, tmp_path):
    document = holder = json.loads(SAMPLE.read_text())
    for key in place[:-1]:
        holder = holder[key]
    if value is ...:
        del holder[place[-1]]
    else:
        holder[place[-1]] = value
    (tmp_path / "c.json").write_text(json.dumps(document))
    with pytest.raises(dc.InputError, match=f"(?s)c.json.*{message}"):
        dc.Controller.load(tmp_path / "c.json")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ('{"format_version": 1,\n "kind"', "not valid JSON.*line 2"),
        ("[1]", "not a controller"),
        ('{"format_version": 1, "kind": "none", "kind": "droop"}', "'kind' appears twice"),
        ("[" * 100_000, "nests deeper"),
    ],
    ids=["empty", "cut short", "a list", "repeated key", "deep"],
)
def test_a_broken_file_is_refused(text, message, tmp_path):
    (tmp_path / "c.json").write_text(text)
    with pytest.raises(dc.InputError, match=message):
        dc.Controller.load(tmp_path / "c.json")


def test_a_missing_file_or_a_wrong_path_is_refused(tmp_path):
    for path, message in ((tmp_path / "c.json", "no such file"), (None, "must be a path")):
        with pytest.raises(dc.InputError, match=message):
            dc.Controller.load(path)
