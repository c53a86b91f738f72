"""A sweep's table as people read it."""

import pandas as pd

from pp_droopcert._model.checks import count
from pp_droopcert._planning.comparison.table import CONTROLLERS
from pp_droopcert._reports.sheet import Cell, Listing, verdict_cell
from pp_droopcert._reports.wording import MISSING, amount, span

MOST_ROWS = 1000


def headline(table: pd.DataFrame) -> str:
    total, passed = len(table), int(table["passed"].sum())
    failed = int((table["status"] != "ok").sum())
    share = f"{passed:,} of {count(total, 'case')}"
    if passed == total:
        share = "the one case" if total == 1 else f"all {total:,} cases"
    lossless = int((table["passed"] & (table["method"] == "heterogeneous")).sum())
    model = f" ({lossless:,} on the lossless model)" if lossless else ""
    rest = f" {count(failed, 'case')} failed." if failed else ""
    return f"The design keeps the voltage limits at every instant in {share}{model}.{rest}"


def settings(table: pd.DataFrame) -> pd.DataFrame:
    """Each case's settings as text, by title. A case that failed early lacks some."""
    ranges = table[["head_min_pu", "head_max_pu"]].to_numpy()
    return pd.DataFrame(
        {
            "curve": table["curve"],
            "head, pu": [_range(*ends) for ends in ranges],
            "PV factor": ["" if pd.isna(x) else f"{x:g}" for x in table["pv_factor"]],
            "mask": table["mask"],
            "objective": table["objective"],
            "limits, pu": [
                _range(*ends) for ends in table[["limit_min_pu", "limit_max_pu"]].values
            ],
        }
    )


def varied(table: pd.DataFrame) -> pd.DataFrame:
    texts = settings(table)
    return texts[[title for title in texts if len(set(texts[title]) - {""}) > 1]]


def labels(table: pd.DataFrame) -> pd.Series:
    """What tells each case from the others."""
    texts = varied(table)
    if "PV factor" in texts:
        texts = texts.assign(
            **{"PV factor": texts["PV factor"].replace(r"^(?=.)", "PV × ", regex=True)}
        )
    parts = pd.concat([table["source"], texts], axis=1).to_numpy()
    return pd.Series([", ".join(filter(None, row)) for row in parts], table.index)


def worst_first(table: pd.DataFrame) -> pd.DataFrame:
    return table.sort_values(["passed", "margin_pu"], na_position="first", kind="stable")


def case_listing(table: pd.DataFrame) -> Listing:
    texts = varied(table)
    header = ["source", *texts, "no control", "local droop", "design", "band, pu", "margin, pu"]
    rows = [
        [
            Cell(case.source),
            *(Cell(text or MISSING) for text in texts.loc[case.Index]),
            _verdict(case.none_all_time_verdict, case.none_all_time_holds),
            _verdict(case.droop_all_time_verdict, case.droop_all_time_holds),
            _verdict(case.verdict or "failed", case.holds),
            Cell(span(case.vm_min_pu, case.vm_max_pu)),
            _margin(case.margin_pu),
        ]
        for case in worst_first(table).itertuples()
    ]
    return Listing(header, rows[:MOST_ROWS], len(rows))


def setting_listing(table: pd.DataFrame) -> Listing:
    """For each value of each varied setting: in how many cases each controller is certified."""
    header = ["setting", "cases", *map(str.lower, CONTROLLERS.values()), "least margin, pu"]
    rows = [
        [
            Cell(f"{title}: {value}"),
            Cell(f"{len(cases):,}"),
            *(Cell(f"{certified(cases, name).sum():,}") for name in CONTROLLERS),
            _margin(cases["margin_pu"].min()),
        ]
        for title, values in varied(table).items()
        for value, cases in table.groupby(values, sort=False)
        if value
    ]
    return Listing(header, rows[:MOST_ROWS], len(rows))


def cost_listing(table: pd.DataFrame) -> Listing:
    """Local droop beside the design."""
    header = ["case", "losses, MWh", "reactive energy, Mvarh", "peak loading, %", "time, s"]
    names = labels(table)
    rows = []
    for index, case in worst_first(table[table["verdict"] != ""]).iterrows():
        droop, design = (peak_loading(case, name) for name in ("droop", "design"))
        loadings = " → ".join(f"{x:.0f}" if x > 0 else MISSING for x in (droop, design))
        rows.append(
            [
                Cell(names[index]),
                *(
                    Cell(f"{amount(case[f'droop_{cost}'])} → {amount(case[f'design_{cost}'])}")
                    for cost in ("losses_mwh", "reactive_mvarh")
                ),
                Cell(loadings, "bad" if droop > 100 or design > 100 else ""),
                Cell(f"{case['time_s']:.1f}"),
            ]
        )
    return Listing(header, rows[:MOST_ROWS], len(rows))


def certified(table: pd.DataFrame, controller: str, method: str = "all_time") -> pd.Series:
    """Whether the band is within the limits and held in AC. The design goes by its own band."""
    if (controller, method) == ("design", "all_time"):
        return table["passed"]
    prefix = f"{controller}_{method}"
    return (table[f"{prefix}_verdict"] == "certified") & table[f"{prefix}_holds"].fillna(False)


def peak_loading(case: pd.Series, controller: str) -> float:
    loadings = [case[f"{controller}_{kind}_loading_percent"] for kind in ("line", "trafo")]
    return max((percent for percent in loadings if pd.notna(percent)), default=0.0)


def _range(low: float, high: float) -> str:
    if pd.isna(low):
        return ""
    return f"{low:.5g}" if low == high else f"{low:.5g}–{high:.5g}"


def _verdict(verdict: str, holds: object) -> Cell:
    if pd.notna(holds) and not holds:
        return Cell("FAILS in AC", "bad")
    return verdict_cell(verdict) if verdict else Cell(MISSING)


def _margin(margin_pu: float) -> Cell:
    return Cell(MISSING if pd.isna(margin_pu) else f"{margin_pu:+.4f}")
