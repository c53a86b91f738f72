"""The sweep's page, in a real browser."""

from pathlib import Path

import pandas as pd
import pytest

import pp_droopcert as dc
from pp_droopcert._reports.pages.overview import overview_html
from tests.browser import broken_images, browser, open_page, scrolls_sideways  # noqa: F401

NAME = "<img src=x onerror=alert(1)> $\\oops{$ 風.json"


@pytest.fixture
def table(folder):
    Path("a.json").rename(NAME)
    limits = {"limits_pu": (0.95, 1.06)}
    sources = [NAME, "<b>gone.json"]
    return dc.sweep(sources, pv_factors=[0.5, 2], study=limits, workers=0, out="out")


def test_the_page_gives_the_verdict_first_and_every_case(table, folder, open_page):  # noqa: F811
    page = open_page(folder / "out" / "sweep.html")
    assert page.inner_text(".verdict").endswith("loading limits too. 2 cases failed.")
    assert "in 1 of 4 cases." in page.inner_text(".verdict")
    assert page.locator(".verdict.bad").bounding_box()["y"] < 250
    assert "<b>gone.json: no such file" in page.inner_text("#failures")
    assert page.locator("img").count() == 1 and broken_images(page) == []
    rows = [text.split("\t") for text in page.locator("#cases tbody tr").all_inner_texts()]
    assert [row[:2] for row in rows[2:]] == [[NAME, "2"], [NAME, "0.5"]]
    assert [row[4] for row in rows] == ["failed", "failed", table.loc[1, "verdict"], "certified"]
    assert rows[3][-2] == f"{table.loc[0, 'margin_pu']:+.4f}"
    assert not scrolls_sideways(open_page(folder / "out" / "sweep.html", width=380))

    many = pd.concat([table.head(2)] * 600, ignore_index=True)
    many["source"] = [f"grid {at // 2}" for at in many.index]
    many.loc[0, ["holds", "design_all_time_holds", "passed", "safe"]] = False
    Path("many.html").write_text(overview_html(many), encoding="utf-8")
    page = open_page(folder / "many.html")
    assert "in 599 of 1,200 cases" in page.inner_text(".verdict")
    assert "In 1 case, a band failed its check in AC" in page.inner_text(".alerts")
    assert page.locator("#cases tbody tr:visible").count() == 40
    assert broken_images(page) == []


def test_the_page_of_a_sweep_in_which_nothing_ran(folder, open_page):  # noqa: F811
    dc.sweep("gone.json", out="out")
    page = open_page(folder / "out" / "sweep.html")
    assert "in 0 of 1 case. 1 case failed." in page.inner_text(".verdict")
    assert page.locator("img").count() == 0
