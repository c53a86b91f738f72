"""`sweep.html`: the overview of a sweep, from its table."""

from types import ModuleType

import pandas as pd

from pp_droopcert._model.checks import count
from pp_droopcert._reports.pages import design_overview, page, plan_overview
from pp_droopcert._reports.pages import sweep_tables as tables


def view_of(table: pd.DataFrame) -> ModuleType:
    """The module that reads a table of this job."""
    return plan_overview if "measure" in table else design_overview


def overview_html(table: pd.DataFrame) -> str:
    view, labels = view_of(table), tables.labels(table)
    ran = table.assign(label=labels)[table["verdict"] != ""]
    failed = table.assign(source=labels)[table["status"] != "ok"]
    return page.render(
        view.TEMPLATE,
        title=f"{count(len(table), 'case')} on {count(table['source'].nunique(), 'source')}",
        headline=view.headline(table),
        conditions=tables.conditions(table),
        alerts=view.alerts(ran),
        pressing=tables.pressing(ran),
        failures=tables.by_sentence(failed, "status")[: tables.MOST_ROWS],
        cases=view.case_listing(table),
        notes=tables.by_sentence(ran, "notes")[: tables.MOST_ROWS],
        **view.context(table, ran),
    )
