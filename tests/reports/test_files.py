import json

import pandas as pd
import pytest

import pp_droopcert as dc
from tests.nets import village

FILES = {"summary.json", "bus.csv", "controller.json", "report.html"}


def strict_json(path):
    return json.loads(path.read_text("utf-8"), parse_constant=pytest.fail)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report") / "new" / "folder"
    dc.write_report(village.comparison(), folder)
    return folder


def test_the_summary_holds_the_table(written):
    assert {path.name for path in written.iterdir()} == FILES
    summary, table = strict_json(written / "summary.json"), village.comparison().table
    assert (summary["format_version"], summary["passed"]) == (1, True)
    assert summary["study"]["name"] == village.AWKWARD
    rows = pd.DataFrame(summary["results"]).set_index(["controller", "method"])
    pd.testing.assert_frame_equal(rows, table, check_dtype=False)


def test_the_controller_file_proves_the_band_in_the_bus_file(written):
    controller = dc.Controller.load(written / "controller.json")
    proved = dc.certify(village.comparison().study, controller, "all_time").bus
    bus = pd.read_csv(written / "bus.csv", index_col="bus")
    assert bus.design_all_time_vm_max_pu.to_dict() == pytest.approx(proved.vm_max_pu.to_dict())
    assert (bus.design_all_time_observed_max_pu <= bus.design_all_time_vm_max_pu + 1e-8).all()


def test_a_name_is_no_formula_in_the_bus_file(written):
    assert pd.read_csv(written / "bus.csv").name.str.startswith("'=<script>").all()


def test_without_a_design_the_summary_has_nulls_and_an_old_controller_is_pointed_out(tmp_path):
    (tmp_path / "controller.json").write_text("last year's")
    with pytest.warns(dc.DroopCertWarning, match="earlier run"):
        dc.write_report(dc.compare(village.study().scaled(200)), tmp_path)
    summary = strict_json(tmp_path / "summary.json")
    assert (summary["passed"], summary["design"]) == (False, None)
    assert {(row["vm_min_pu"], row["holds"]) for row in summary["results"]} == {(None, None)}
    assert "collapse" in (tmp_path / "report.html").read_text("utf-8")
    assert (tmp_path / "controller.json").read_text() == "last year's"


def test_if_one_file_cannot_be_written_none_is(tmp_path):
    (tmp_path / "report.html").mkdir()
    with pytest.raises(dc.InputError, match="report.html"):
        dc.write_report(village.comparison(), tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]


def test_wrong_arguments_are_named(tmp_path):
    with pytest.raises(dc.InputError, match="compare"):
        dc.write_report(village.comparison().design, tmp_path)
    with pytest.raises(dc.InputError, match="directory"):
        dc.write_report(village.comparison(), None)
