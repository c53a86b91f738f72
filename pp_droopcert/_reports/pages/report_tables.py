"""The report's longer tables: feeders, buses, inverters and links."""

import pandas as pd

from pp_droopcert._planning.comparison.compare import Comparison, leading_key
from pp_droopcert._reports.sheet import Cell, Listing
from pp_droopcert._reports.wording import span
from pp_droopcert._verbs.synthesize.design import Design

# Enough for every LV and MV grid. Beyond it, the page stays small enough to mail.
_MOST_ROWS = 500


def buses(comparison: Comparison) -> Listing:
    table = _by_bus(comparison)
    rows = [
        [*_texts(row.Index, row.name, row.feeder), *_ranges(row)]
        for row in table.head(_MOST_ROWS).itertuples()
    ]
    return Listing(["Bus", "Name", "Feeder", *_RANGES], rows, len(table))


def feeders(comparison: Comparison) -> Listing:
    groups = _by_bus(comparison).reset_index().groupby("feeder", sort=False)
    table = groups.agg(
        {"bus": "first", "margin_pu": "min"}
        | {"vm_min_pu": "min", "vm_max_pu": "max"}
        | {"observed_min_pu": "min", "observed_max_pu": "max"}
    ).assign(buses=groups.size())
    rows = [
        [*_texts(row.Index, row.buses, row.bus), *_ranges(row)]
        for row in table.head(_MOST_ROWS).itertuples()
    ]
    return Listing(["Feeder", "Buses", "Limiting bus", *_RANGES], rows, len(table))


def inverters(design: Design) -> Listing:
    table = design.inverters.join(design.controller.feedforward)
    rows = [
        _texts(
            row.Index,
            row.bus,
            f"{1e3 * row.reserve_mvar:.2f}",
            f"{1e3 * row.q_min_mvar:z.2f} to {1e3 * row.q_max_mvar:z.2f}",
            f"{1e3 * row.offset_mvar:z.2f}",
            f"{1e3 * row.head_gain_mvar:z.2f}",
            f"{row.power_gain_mvar_per_mw:z.3f}",
        )
        for row in table.head(_MOST_ROWS).itertuples()
    ]
    header = ["sgen", "Bus", "Reserve, kvar", "Command, kvar", "Offset, kvar", "Head gain, kvar"]
    return Listing([*header, "Power gain, kvar/kW"], rows, len(table))


def links(design: Design) -> Listing:
    table = design.links.sort_values("gain", key=abs, ascending=False, kind="stable")
    rows = [
        _texts(row.sgen, row.reads_sgen, f"{row.gain:+.4g}")
        for row in table.head(_MOST_ROWS).itertuples()
    ]
    return Listing(["sgen", "Reads the state of sgen", "Weight"], rows, len(table))


_RANGES = ["Certified band, pu", "Observed in AC, pu", "Margin, pu"]


def _by_bus(comparison: Comparison) -> pd.DataFrame:
    """The leading band, with the least margin first."""
    check = comparison.validations[leading_key(comparison)]
    table = pd.concat(
        [
            comparison.study.buses[["name", "feeder"]],
            check.certificate.bus[["vm_min_pu", "vm_max_pu", "margin_pu"]],
            check.bus[["observed_min_pu", "observed_max_pu"]],
        ],
        axis=1,
    )
    return table.rename_axis("bus").sort_values("margin_pu", kind="stable")


def _ranges(row: pd.Series) -> list[Cell]:
    return [
        Cell(span(row.vm_min_pu, row.vm_max_pu)),
        Cell(span(row.observed_min_pu, row.observed_max_pu)),
        Cell(f"{row.margin_pu:+.4f}", "bad" if row.margin_pu < 0 else ""),
    ]


def _texts(*values: object) -> list[Cell]:
    return [Cell("" if pd.isna(value) else str(value)) for value in values]
