"""What was released keeps working. The files in `tests/data` were written by that release."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd

import pp_droopcert as dc
from tests.release import interface

DATA = Path(__file__).parents[1] / "data"


def test_every_released_name_argument_column_and_flag_is_still_there():
    released = set((DATA / "interface_v1.txt").read_text("utf-8").splitlines())
    present = interface.lines()
    assert sorted(released - present) == []
    # A new argument of a released call must be optional.
    calls = {re.split(r"\(| --", line)[0] for line in released}
    required = [line for line in present - released if line.endswith("(required)")]
    assert [line for line in required if re.split(r"\(| --", line)[0] in calls] == []


def test_a_released_scenario_gives_the_same_band_and_design():
    study = dc.Study.from_scenario(DATA / "scenario_v1.toml")
    assert (study.name, study.margin, study.limits_pu) == ("Farm", 0.02, (0.92, 1.08))
    assert study.inverters[["q_max_mvar", "tau_s"]].to_numpy().tolist() == [[0.008, 4], [0.015, 4]]
    band, design = dc.certify(study).bus, dc.synthesize(study)
    np.testing.assert_allclose(band.vm_min_pu, [0.976496486, 0.975870226, 0.978042512], atol=1e-9)
    np.testing.assert_allclose(band.vm_max_pu, [1.014190982, 1.024150766, 1.041520300], atol=1e-9)
    assert design.objective == "fair"
    assert not design.controller.feedforward.power_gain_mvar_per_mw.any()


def test_a_released_sweep_file_runs_into_its_released_folder(tmp_path):
    folder = shutil.copytree(DATA / "sweep_v1", tmp_path / "out")
    cases = {path: path.read_bytes() for path in (folder / "cases").iterdir()}
    before = pd.read_csv(folder / "sweep.csv")
    dc.sweep(DATA / "sweep_v1.toml", out=folder, workers=0, progress=False)
    after = pd.read_csv(folder / "sweep.csv")

    assert {path: path.read_bytes() for path in cases} == cases
    assert set(before) <= set(after)
    kept = ["status", "curve", "head_min_pu", "pv_factor", "mask", "passed", "limit_max_pu"]
    kept += list(before.filter(regex="(none|droop)_settled_vm_|droop_losses|_verdict"))
    pd.testing.assert_frame_equal(after[kept], before[kept], rtol=1e-8)
