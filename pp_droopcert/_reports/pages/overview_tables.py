"""A sweep's table as people read it."""

from typing import Any

import pandas as pd

from pp_droopcert._model.checks import count, shortened
from pp_droopcert._planning.comparison.table import CONTROLLERS
from pp_droopcert._reports.sheet import Cell, Listing, loading_cell, verdict_cell
from pp_droopcert._reports.wording import MISSING, amount, span

MOST_ROWS = 1000
_MOST_PRESSING = 5
_NOTICEABLE_POINTS = 1.0


def headline(table: pd.DataFrame) -> Cell:
    total, passed, safe = len(table), int(table["passed"].sum()), int(table["safe"].sum())
    failed = int((table["status"] != "ok").sum())
    share = f"{passed:,} of {count(total, 'case')}"
    if passed == total:
        share = "the one case" if total == 1 else f"all {total:,} cases"
    lossless = int((table["passed"] & (table["method"] == "heterogeneous")).sum())
    model = f" ({lossless:,} on the lossless model)" if lossless else ""
    when = "once settled" if (table["method"] == "settled").any() else "at every instant"
    text = f"The design keeps the voltage limits {when} in {share}{model}."
    if passed > safe:
        text += f" But in {passed - safe:,} of them it is not proved to keep the loading limits."
    elif passed:
        text += " There it keeps the loading limits too."
    text += f" {count(failed, 'case')} failed." if failed else ""
    return Cell(text, "good" if safe == total else "bad")


def conditions(table: pd.DataFrame) -> str:
    """The settings that all cases share. The others stand beside each case."""
    shared = settings(table[table["verdict"] != ""]).drop(columns=varied(table).columns)
    told = "; ".join(f"{name}: {max(texts)}" for name, texts in shared.items() if any(texts))
    return f"For all cases, {told}." if told else ""


def alerts(table: pd.DataFrame) -> list[str]:
    checks = table[[name for name in table if name.endswith("_holds")]]
    designed, loading = table["design_settled_verdict"] != "", "_settled_loading_max_percent"
    idle = certified(table, "none", "settled")
    cases = {
        "a band failed its check in AC. Do not rely on it; sweep.csv gives the cause.": (
            ~checks.fillna(True).all(axis=1)
        ),
        "a branch is overloaded under the design, even once settled. --job recommend finds the "
        "least measure that keeps the loading too.": (
            table["design_settled_loading_verdict"] == "violated"
        ),
        "the design is needless: once settled, the grid keeps every limit without control.": (
            designed & idle
        ),
        "the design raises the highest loading above that without control.": (
            table[f"design{loading}"] > table[f"none{loading}"] + _NOTICEABLE_POINTS
        ),
    }
    return [f"In {count(int(at.sum()), 'case')}, {text}" for text, at in cases.items() if at.any()]


def pressing(table: pd.DataFrame) -> list[str]:
    """The commonest notes that could turn a verdict, each after its sources."""
    notes = table.assign(note=table["pressing_notes"].str.split("\n")).explode("note")
    commonest = notes["note"].map(notes["note"].value_counts())
    ranked = notes.iloc[(-commonest.to_numpy()).argsort(kind="stable")]
    return shortened(by_sentence(ranked, "note"), _MOST_PRESSING)


def by_sentence(table: pd.DataFrame, column: str) -> list[str]:
    """Each distinct text once, after the sources that have it."""
    groups = table[table[column] != ""].groupby(column, sort=False)["source"]
    return [f"{'; '.join(shortened(list(x.unique()), 3))}: {text}" for text, x in groups]


def settings(table: pd.DataFrame) -> pd.DataFrame:
    """Each case's settings as text, by title. A case that failed early lacks some."""
    ranges = table[["head_min_pu", "head_max_pu"]].to_numpy()
    return pd.DataFrame(
        {
            "curve": table["curve"],
            "head, pu": [_range(*ends) for ends in ranges],
            "PV factor": ["" if pd.isna(x) else f"{x:g}" for x in table["pv_factor"]],
            **{name: table[name] for name in ("mask", "objective") if name in table},
            "limits": table["limits"].str.replace(" to ", "–").str.replace(r",.*", "", regex=True),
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
    return table.sort_values(["passed", "safe", "margin_pu"], na_position="first", kind="stable")


def case_listing(table: pd.DataFrame) -> Listing:
    texts = varied(table)
    header = ["source", *texts, "no control", "local droop", "design", "band, pu", "margin, pu"]
    header += ["loading, %"]
    rows = [
        [
            Cell(case.source),
            *(Cell(text or MISSING) for text in texts.loc[case.Index]),
            _verdict(case, "none_all_time_", "none"),
            _verdict(case, "droop_all_time_", "droop"),
            _verdict(case, "", "design"),
            Cell(span(case.vm_min_pu, case.vm_max_pu)),
            _margin(case.margin_pu),
            loading_cell(case.loading_max_percent, case.loading_verdict),
        ]
        for case in worst_first(table).itertuples()
    ]
    return Listing(header, rows[:MOST_ROWS], len(rows))


def place_listing(ran: pd.DataFrame, names: pd.Series, prefix: str = "") -> Listing:
    places = ran[[f"{prefix}worst_bus", f"{prefix}limiting_branch"]].head(MOST_ROWS)
    rows = [[Cell(names[at]), *(Cell(x or MISSING) for x in row)] for at, row in places.iterrows()]
    return Listing(["case", "worst bus but heads", "limiting branch"], rows, len(ran))


def setting_listing(table: pd.DataFrame) -> Listing:
    """For each value of each varied setting: in how many cases each controller is proved safe."""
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
    header = ["case", "losses, MWh", "reactive energy, Mvarh", "settled loading, %", "time, s"]
    names = labels(table)
    rows = []
    for index, case in worst_first(table[table["verdict"] != ""]).iterrows():
        proved = [case[f"{name}_settled_loading_max_percent"] for name in ("droop", "design")]
        loadings = " → ".join(MISSING if pd.isna(x) else f"{x:.0f}" for x in proved)
        verdicts = [case[f"{name}_settled_loading_verdict"] for name in ("droop", "design")]
        rows.append(
            [
                Cell(names[index]),
                *(
                    Cell(f"{amount(case[f'droop_{cost}'])} → {amount(case[f'design_{cost}'])}")
                    for cost in ("losses_mwh", "reactive_mvarh")
                ),
                Cell(loadings, "bad" if "violated" in verdicts else ""),
                Cell(f"{case['time_s']:.1f}"),
            ]
        )
    return Listing(header, rows[:MOST_ROWS], len(rows))


def certified(table: pd.DataFrame, controller: str, method: str = "all_time") -> pd.Series:
    """Whether voltage and loading are proved, and held in AC. A design goes by its own band."""
    if (controller, method) == ("design", "all_time"):
        return table["safe"] & (table["method"] != "settled")
    prefix = f"{controller}_{method}"
    verdicts = table[[f"{prefix}_verdict", f"{prefix}_loading_verdict"]]
    return (verdicts == "certified").all(axis=1) & table[f"{prefix}_holds"].fillna(False)


def _range(low: float, high: float) -> str:
    if pd.isna(low):
        return ""
    return f"{low:.5g}" if low == high else f"{low:.5g}–{high:.5g}"


def _verdict(case: Any, prefix: str, controller: str) -> Cell:
    """The voltage's verdict, unless it is good and the loading's is not."""
    verdict, loading, holds = (
        getattr(case, prefix + name) for name in ("verdict", "loading_verdict", "holds")
    )
    if pd.notna(holds) and not holds:
        return Cell("FAILS in AC", "bad")
    if verdict != "certified" or loading == "certified":
        return verdict_cell(verdict or ("" if prefix else "failed"))
    if getattr(case, f"{controller}_settled_loading_verdict") == "violated":
        return Cell("overloaded", "bad")
    return Cell("voltage only", "open")


def _margin(margin_pu: float) -> Cell:
    return Cell(MISSING if pd.isna(margin_pu) else f"{margin_pu:+.4f}")
