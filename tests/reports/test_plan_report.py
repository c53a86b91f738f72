"""The files of a recommendation, and its page in a real browser."""

import json
from dataclasses import replace

import pandas as pd
import pytest

import pp_droopcert as dc
from pp_droopcert._reports import files
from pp_droopcert._reports.plan import headline
from tests.browser import broken_images, browser, open_page, scrolls_sideways  # noqa: F401
from tests.nets import village
from tests.nets.town import town
from tests.reports import plans

# ruff: noqa: F811  (tests name the imported fixtures as arguments)


def rows(page, selector):
    return [text.split("\t") for text in page.locator(f"{selector} tbody tr").all_inner_texts()]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plan")
    dc.write_report(plans.curtailing(), folder)
    return folder


def test_the_page_says_what_is_wrong_what_to_do_and_what_it_costs(written, open_page):
    plan, page = plans.curtailing(), open_page(written / "report.html")
    parts = page.eval_on_selector_all("section", "all => all.map(each => each.id)")
    assert " ".join(parts) == "verdict today action costs assumptions elements"
    assert page.inner_text(".verdict.open").startswith("Not safe without control. Limit active")
    assert "head at 1.02 pu" in page.inner_text(".conditions")
    today = plan.today.branch.loading_max_percent["trafo", 0]
    assert f"violated: up to {today:.1f}" in page.inner_text(".card.bad")
    costs = {row[0]: row[4] for row in rows(page, "#costs .scroll:first-of-type")}
    assert float(costs["Limit active power *"]) == pytest.approx(plan.curtailed_mwh, rel=1e-3)
    assert float(costs["Plain fixed cap"]) > plan.curtailed_mwh
    assert page.locator("#assumptions li").count() > len(plan.certificate.assumptions)
    assert page.locator("img").count() == 4 and broken_images(page) == []
    assert page.locator("script").count() == 0 and "\x1b" not in page.content()
    assert not scrolls_sideways(open_page(written / "report.html", width=380))


def test_the_tables_hold_what_the_written_controller_gives(written):
    study = plans.curtailing().study
    controller = dc.Controller.load(written / "controller.json")
    branch = pd.read_csv(written / "branch.csv", index_col=["table", "index"]).loc["trafo", 0]
    today, then = (dc.simulate(study, each).costs for each in ("none", controller))
    assert branch.today_loading_max_percent >= today.trafo_loading_percent > 120
    assert then.trafo_loading_percent <= branch.observed_max_percent + 1e-6
    assert branch.observed_max_percent <= branch.loading_max_percent <= 100
    curtailed = pd.read_csv(written / "sgen.csv").curtailed_mwh.sum()
    assert curtailed == pytest.approx(then.curtailed_mwh)
    bus = pd.read_csv(written / "bus.csv")
    assert (bus.observed_max_pu <= bus.vm_max_pu + 1e-8).all()
    assert bus.name[0] == "'" + village.AWKWARD.replace("\x1b", "\\x1b") + " 10"


def test_a_grid_to_reinforce_gets_its_branches_named_and_no_controller(tmp_path, open_page):
    dc.write_report(plans.reinforcing(), tmp_path)
    assert not (tmp_path / "controller.json").exists()
    assert not json.loads((tmp_path / "summary.json").read_text())["passed"]
    page = open_page(tmp_path / "report.html")
    assert "Reinforce the grid" in page.inner_text(".verdict.bad")
    assert rows(page, "#action")[0][:3] == ["trafo 0", "village", "100.0 %"]


def test_the_headline_names_the_reactive_control_that_the_caps_need():
    plan = dc.recommend(village.study(limits_pu=(0.95, 1.03)))
    assert plan.measure == "curtail" and dc.simulate(plan.study, plan.controller).q_mvar.any().any()
    assert "Limit active power and run the plan's" in headline(plan, dc.validate(plan)).text


def test_a_proof_that_rests_on_a_generator_beyond_its_limits_is_not_green(tmp_path):
    plan = dc.recommend(dc.Study.from_net(town()))
    dc.write_report(plan, tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert plan.measure == "none" and 'class="verdict open"' in page
    assert "8 buses, 1 loop, 1 regulated tap" in page
    (taps,) = json.loads((tmp_path / "summary.json").read_text())["taps"]
    assert (taps["table"], taps["bus"], taps["vm_upper_pu"]) == ("trafo", 11, 1.04)


def test_a_plan_that_fails_in_ac_is_not_handed_out(tmp_path, monkeypatch):
    failing = replace(dc.validate(plans.curtailing()), failures=("bus 14 leaves its band.",))
    monkeypatch.setattr(files, "validate", lambda plan: failing)
    monkeypatch.setattr(files, "plan_html", lambda plan, check: "")
    dc.write_report(plans.curtailing(), tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert not summary["passed"] and "Do not rely on it" in summary["headline"]
    assert not (tmp_path / "controller.json").exists()
