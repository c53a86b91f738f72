import numpy as np
import pandapower as pp
import pytest

import pp_droopcert as dc
from tests.browser import broken_images, browser, open_page, scrolls_sideways  # noqa: F401
from tests.nets import village

# ruff: noqa: F811  (tests name the imported fixtures as arguments)


def page_of(comparison, folder):
    dc.write_report(comparison, folder)
    # Alone in a folder, as a colleague would get it.
    (folder / "sent").mkdir()
    return (folder / "report.html").rename(folder / "sent" / "report.html")


def cells(page, label):
    return page.locator(f"tr:has(th:text-is('{label}'))").first.locator("td").all_inner_texts()


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    return page_of(village.comparison(), tmp_path_factory.mktemp("page"))


def test_the_verdict_is_on_the_first_screen_and_every_part_follows(open_page, report):
    page, table = open_page(report), village.comparison().table
    verdict = page.locator(".verdict")
    assert verdict.inner_text().startswith("The design keeps every monitored bus within 0.95–1.06")
    assert verdict.bounding_box()["y"] < 400
    assert "Voltage can leave the limits" in page.locator(".card").first.inner_text()
    parts = page.eval_on_selector_all("section", "all => all.map(each => each.id)")
    assert " ".join(parts) == "verdict bands loading feeders map year controller costs assumptions"
    assert page.locator("img").count() >= 5 and broken_images(page) == []

    settled = table.xs("settled", level="method")
    assert cells(page, "voltage verdict") == settled.verdict.tolist()
    assert [float(text) for text in cells(page, "losses, MWh")] == pytest.approx(
        settled.losses_mwh.tolist(), rel=1e-3
    )
    shown = [text.split("–") for text in cells(page, "certified band, pu")]
    expected = settled[["vm_min_pu", "vm_max_pu"]].to_numpy()
    assert np.array(shown, dtype=float) == pytest.approx(expected, abs=5e-5)


def test_names_stay_text(open_page, report):
    page = open_page(report)
    assert page.locator("script").count() == 0
    readable = village.AWKWARD.replace("\x1b", "\\x1b")
    assert page.locator("h1").inner_text() == readable
    assert f"{readable} 14" in page.locator("#map tbody tr").first.inner_text()


def test_it_fits_a_phone(open_page, report):
    assert not scrolls_sideways(open_page(report, width=380))


def test_without_a_design_it_gives_the_cause_and_dwells_on_local_droop(open_page, tmp_path):
    page = open_page(page_of(village.infeasible_comparison(), tmp_path))
    assert page.locator(".verdict.bad").inner_text().startswith("No certified design")
    assert "bus 14" in page.locator(".alerts").inner_text()
    assert "local droop" in page.locator("#map h3").inner_text()
    assert page.locator("#controller").count() == 0 and broken_images(page) == []


def test_links_and_what_their_loss_means_are_shown(open_page, tmp_path):
    gain = [[0.3, 0.1, 0], [0, 0.3, 0], [0, 0, 0.3]]
    page = open_page(page_of(dc.compare(village.study(), gain=gain), tmp_path))
    assert page.locator(".pair tbody td").all_inner_texts() == ["0", "1", "+0.1"]
    assert "1 link between" in page.locator("#controller").inner_text()
    assert "are lost, the voltage stays in" in page.locator("#controller").inner_text()
    assert broken_images(page) == []


def test_regulated_taps_and_unrated_branches_are_shown(open_page, tmp_path):
    net = village.village()
    net.trafo["tap_changer_type"] = "Ratio"
    net.line.loc[0, "max_i_ka"] = np.nan
    pp.control.DiscreteTapControl(net, 0, vm_lower_pu=0.98, vm_upper_pu=1.01)
    plan = dc.recommend(dc.Study.from_net(net, profiles=village.day(net)))
    page = open_page(page_of(plan, tmp_path))
    assert "1 branch without a rating" in page.inner_text(".verdict.open")
    # The head's 1.02 pu lies above the dead band, so the tap must leave neutral.
    assert dc.simulate(plan.study, "none").tap_pos.max().max() == 1
    cells = page.locator("#assumptions tbody td").all_inner_texts()
    assert cells[:3] == ["trafo 0 (village)", "bus 11 (village 11)", "0.9800–1.0100"]
    assert cells[3].endswith("to 1")


def test_at_5000_buses_it_stays_short_and_small_enough_to_mail(open_page, tmp_path):
    net = pp.create_empty_network(name="large")
    pp.create_buses(net, 5001, 20)
    pp.create_ext_grid(net, 0)
    bus = np.arange(1, 5001)
    pp.create_lines(
        net, np.where(bus % 50 == 1, 0, bus - 1), bus, 0.2, "NA2XS2Y 1x95 RM/25 12/20 kV"
    )
    pp.create_loads(net, bus[49::50], p_mw=np.linspace(0.5, 2, 100))
    pp.create_sgens(net, [50, 5000], p_mw=1.0)
    report = page_of(dc.compare(dc.Study.from_net(net)), tmp_path)
    page = open_page(report)
    assert report.stat().st_size < 2e6
    assert page.evaluate("document.body.scrollHeight") < 7000
    assert not scrolls_sideways(page) and broken_images(page) == []
    assert page.locator("#map tbody tr:visible").count() == 10
    page.locator("#map summary").click()
    assert page.locator("#map tbody tr:visible").count() == 500
