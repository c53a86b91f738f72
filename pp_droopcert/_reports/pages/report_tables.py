"""The longer tables of the reports: feeders, buses, branches, inverters, links and taps."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from pp_droopcert._model.phases import PHASE_NAMES
from pp_droopcert._planning.comparison.compare import Comparison, leading_key
from pp_droopcert._planning.comparison.table import CONTROLLERS
from pp_droopcert._reports.cells import Cell, Listing, figure_cell, listing, margin_cell, texts
from pp_droopcert._reports.wording import sgen_words, span
from pp_droopcert._verbs.certify.certificate import Certificate, law_of
from pp_droopcert._verbs.certify.labels import branch_label, bus_label
from pp_droopcert._verbs.controller import Controller

_RANGES = ["Certified band, pu", "Observed in AC, pu", "Margin, pu"]


def buses(comparison: Comparison) -> Listing:
    return listing(
        ["Bus", "Name", "Feeder", *_RANGES],
        _by_bus(comparison),
        lambda row: [*texts(row.Index, row.name, row.feeder), *_ranges(row)],
    )


def phases(certificate: Certificate) -> Listing | None:
    """With three phases: each one's band and the unbalance, with the least margin first."""
    if certificate.study.phases == 1:
        return None

    def cells(row: Any) -> list[Cell]:
        ends = ([getattr(row, f"vm_{x}_{end}_pu") for end in ("min", "max")] for x in PHASE_NAMES)
        bands = (span(*pair) for pair in ends)
        return texts(row.Index, row.name, *bands, f"{row.unbalance_max_percent:.2f}")

    header = ["Bus", "Name", *(f"Phase {x}, pu" for x in PHASE_NAMES), "Unbalance up to, %"]
    return listing(header, certificate.bus.sort_values("margin_pu", kind="stable"), cells)


def feeders(comparison: Comparison) -> Listing:
    groups = _by_bus(comparison).reset_index().groupby("feeder", sort=False)
    table = groups.agg(
        {"bus": "first", "margin_pu": "min", "limit_max_pu": "min"}
        | {"vm_min_pu": "min", "vm_max_pu": "max"}
        | {"observed_min_pu": "min", "observed_max_pu": "max"}
    ).assign(buses=groups.size())
    named = partial(bus_label, comparison.study)
    return listing(
        ["Feeder from", "Limiting", "Buses", *_RANGES],
        table,
        lambda row: [*texts(named(row.Index), named(row.bus), row.buses), *_ranges(row)],
    )


def branches(comparison: Comparison) -> Listing | None:
    """Each controller's settled loading."""
    tables = {
        title: comparison.certificates[name, "settled"].branch
        for name, title in CONTROLLERS.items()
        if (name, "settled") in comparison.certificates
    }
    bounds = {title: table["loading_max_percent"] for title, table in tables.items()}
    return loadings(next(iter(tables.values())), bounds) if tables else None


def loadings(branch: pd.DataFrame, columns: Mapping[str, pd.Series]) -> Listing:
    """Loadings by title beside each branch's name and limit, with the least room first."""

    def cells(row: Any) -> list[Cell]:
        key, name, limit, *percents = row
        return [
            *texts("{} {}".format(*key), name, f"{limit:g}"),
            *(figure_cell(each, "{:.1f}", "bad" if each > limit else "") for each in percents),
        ]

    percents = pd.DataFrame(columns)
    order = (branch["limit_percent"] - percents.max(axis=1)).sort_values(kind="stable").index
    header = ["Branch", "Name", "Limit, %", *(f"{title}, %" for title in columns)]
    return listing(header, branch[["name", "limit_percent"]].join(percents).loc[order], cells)


def inverters(certificate: Certificate) -> Listing:
    header = ["sgen", "Bus", "Reserve, kvar", "Command, kvar", "Own weight", "Offset, kvar"]
    feedforward = certificate.controller.feedforward.set_axis(certificate.inverters.index)
    return listing(
        [*header, "Head gain, kvar", "Power gain, kvar/kW"],
        certificate.inverters.join(feedforward).assign(own_gain=law_of(certificate).own_gain),
        lambda row: texts(
            sgen_words(row.Index),
            row.bus,
            f"{1e3 * row.reserve_mvar:.2f}",
            f"{1e3 * row.q_min_mvar:z.2f} to {1e3 * row.q_max_mvar:z.2f}",
            f"{row.own_gain:z.3f}",
            f"{1e3 * row.offset_mvar:z.2f}",
            f"{1e3 * row.head_gain_mvar:z.2f}",
            f"{row.power_gain_mvar_per_mw:z.3f}",
        ),
    )


def curves(certificate: Certificate) -> Listing | None:
    """The points that each inverter follows, if the controller is made of local curves."""
    if certificate.controller.kind != "droop":
        return None
    law, names = law_of(certificate), certificate.study.inverters["name"]
    points = [
        "; ".join(dict.fromkeys(f"{vm:.3f}: {1e3 * q:z.2f}" for vm, q in zip(*row, strict=True)))
        for row in zip(law.curves.vm, law.curves.q, strict=True)
    ]
    return listing(
        ["sgen", "Name", "Points, as pu: kvar injected"],
        names.to_frame().assign(points=points)[law.curves.q.any(axis=1)],
        lambda row: texts(sgen_words(row.Index), row.name, row.points),
    )


def links(controller: Controller) -> Listing:
    def cells(row: Any) -> list[Cell]:
        # Each end is an index, or a table and an index.
        ends = (row[1:3], row[3:5]) if len(row) > 4 else row[1:3]
        return texts(*map(sgen_words, ends), f"{row.gain:+.4g}")

    return listing(
        ["sgen", "Reads the state of sgen", "Weight"],
        controller.links.sort_values("gain", key=abs, ascending=False, kind="stable"),
        cells,
    )


def taps(certificate: Certificate) -> Listing:
    return listing(
        ["Transformer", "Regulates", "Dead band, pu", "Positions that can occur"],
        certificate.taps,
        lambda row: texts(
            branch_label(certificate.study, row.Index),
            bus_label(certificate.study, row.bus),
            span(row.vm_lower_pu, row.vm_upper_pu),
            f"{row.tap_pos_min:.3g} to {row.tap_pos_max:.3g}",
        ),
    )


def _by_bus(comparison: Comparison) -> pd.DataFrame:
    """The leading band, with the least margin first."""
    check = comparison.validations[leading_key(comparison)]
    table = pd.concat(
        [
            comparison.study.buses[["name", "feeder", "limit_max_pu"]],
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
        Cell("no limits") if math.isinf(row.limit_max_pu) else margin_cell(row.margin_pu),
    ]
