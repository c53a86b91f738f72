"""Which tap controllers a study can follow, and where pandapower misreads a tap's columns."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pp_droopcert._model.arrays import Bools, Floats
from pp_droopcert._model.checks import listed
from pp_droopcert._model.grid import TRANSFORMERS
from pp_droopcert._pandapower.net.regulators import by_regulated_node, positions_per_pu
from pp_droopcert._pandapower.net.scope import Scope
from pp_droopcert._pandapower.net.tables import by_cause, in_service, named
from pp_droopcert._pandapower.net.tap_rules import USUAL_SET_PU, TapRule
from pp_droopcert._pandapower.net.values import column_of, flagged

_ACTING_TAPS = ("Ratio", "Symmetrical", "Ideal")
_OWN_TABLE = "Give each an id_characteristic_table of its own"


def acting_rules(
    net: Any, rules: Sequence[TapRule], scope: Scope
) -> tuple[list[TapRule], list[str]]:
    """The rules that move a tap within the study, and the faults of these."""
    held = {table: scope.index(net, table) for table in {rule.table for rule in rules}}
    inside = [rule for rule in rules if rule.index in held[rule.table]]
    if not inside:
        return [], []
    if faults := [fault for rule in inside for fault in rule.faults()]:
        return [], faults
    # pandapower's controllers do nothing about an ext_grid's own bus, or about a dead one.
    slack_buses = set(net.ext_grid.bus[in_service(net, "ext_grid")].tolist())
    dead = [rule for rule in inside if scope.circuit.nodes(rule.bus) < 0]
    acting = [rule for rule in inside if rule.bus not in slack_buses and rule not in dead]
    # With another transformer to look after, they drag that tap to a stop, or set it to NaN.
    looked_after = defaultdict(set)
    for rule in rules:
        if rule.bus not in slack_buses:
            looked_after[rule.controller].add(int(scope.circuit.nodes(rule.bus)))
    for rule in inside:
        dragged = rule.bus in slack_buses or (rule in dead and rule.set_pu is not None)
        if dragged and looked_after[rule.controller] - {-1}:
            bus = "a bus that is not supplied" if rule in dead else "the bus of an ext_grid"
            faults.append(f"{rule.name}: regulates {bus}, under a controller that has others too")
    if twice := [name for name, count in Counter(x.name for x in acting).items() if count > 1]:
        return acting, faults + [f"{x}: more than one controller moves its tap" for x in twice]
    for node, sharing in by_regulated_node(acting, scope).items():
        causes = _group_faults(net, scope, node, sharing, looked_after)
        faults += [f"{listed(rule.name for rule in sharing)}: {cause}" for cause in causes]
    return acting, faults


def _group_faults(
    net: Any, scope: Scope, node: int, sharing: list[TapRule], looked_after: dict[int, set[int]]
) -> Iterator[str]:
    """Of the transformers that regulate one node."""
    bus = sharing[0].bus
    if not scope.kept[node] or node in scope.circuit.nodes(scope.source_bus):
        yield f"regulates bus {bus}, which is a head or lies outside the study"
    elif len({_behaviour(net, rule, looked_after[rule.controller]) for rule in sharing}) > 1:
        yield (
            f"these regulate bus {bus} together, but differ in tap_pos, stops or controller "
            "settings. They can rest far apart, which drives a current between parallel ones. "
            "Give them the same, or regulate only one"
        )
    for table in TRANSFORMERS:
        frame = net[table]
        own = frame.index.isin([rule.index for rule in sharing if rule.table == table])
        ids = _table_ids(frame)
        if (others := np.isin(ids, ids[own]) & ~own).any():
            yield (
                f"shares its tap table with {named(table, frame.index[others])}, and pandapower "
                f"gives both the row of one position. {_OWN_TABLE}"
            )
    for rule in sharing:
        table_id = _table_ids(net[rule.table].loc[[rule.index]])[0]
        positions = np.arange(rule.tap.least, rule.tap.most + 1)
        if len(gaps := positions[_not_in_table(net, np.full(len(positions), table_id), positions)]):
            yield f"trafo_characteristic_table has no row for position {listed(gaps.astype(int))}"


def _behaviour(net: Any, rule: TapRule, nodes: set[int]) -> tuple[Any, ...]:
    """Transformers that agree in this, and see one voltage, always make the same move."""
    tap = rule.tap
    moves: list[Any] = [tap.least, tap.most, tap.start]
    if rule.set_pu is not None:
        # A continuous controller moves all its taps whenever one of its `nodes` is out of band.
        moves += [tap.neutral, tap.percent, positions_per_pu(net, rule), frozenset(nodes)]
    return *moves, rule.side, rule.dead_band, rule.set_pu, rule.lowering, rule.levels


def tap_warnings(net: Any, rules: Sequence[TapRule], scope: Scope) -> list[str]:
    warnings = []
    for table in TRANSFORMERS:
        if not len(frame := net[table]):
            continue
        ids, position = _table_ids(frame), column_of(frame, "tap_pos")
        apart = np.zeros(len(frame), dtype=bool)
        for each in np.unique(ids[np.isfinite(ids)]):
            apart[ids == each] = len(np.unique(position[ids == each])) > 1
        automatic = [rule.index for rule in rules if rule.automatic and rule.table == table]
        unset = frame.index.isin(automatic) & np.isnan(column_of(frame, "autoTapSetp"))
        causes = {
            f"has no autoTapSetp, and is regulated to SimBench's usual {USUAL_SET_PU} pu.": unset,
            "tap_pos is off neutral, but pandapower ignores it unless tap_changer_type, tap_side, "
            "tap_neutral and a step are set. So does this study.": _ignored(frame),
            "tap_pos is off neutral, but at the star point pandapower ignores it unless "
            "tap_step_degree is set, if only to 0. So does this study.": _lost_at_star(frame),
            "shares its tap table with a transformer at another position. pandapower gives both "
            f"the row of one position, and so does this study. {_OWN_TABLE}.": apart,
            "trafo_characteristic_table has no row for its tap_pos. pandapower then takes 1 for "
            "the ratio, angle and vk_percent, and so does this study.": _not_in_table(
                net, ids, position
            ),
        }
        held = scope.holds(net, table)
        warnings += by_cause(table, frame.index, {text: at & held for text, at in causes.items()})
    return warnings


def _table_ids(frame: pd.DataFrame) -> Floats:
    """NaN where a transformer takes nothing from `trafo_characteristic_table`."""
    tabled = flagged(frame, "tap_dependency_table")
    return np.where(tabled, column_of(frame, "id_characteristic_table"), np.nan)


def _not_in_table(net: Any, ids: Floats, positions: Floats) -> Bools:
    if not (tabled := np.isfinite(ids)).any():
        return tabled
    table = net.trafo_characteristic_table
    known = set(zip(column_of(table, "id_characteristic"), column_of(table, "step"), strict=True))
    return tabled & [row not in known for row in zip(ids, positions, strict=True)]


def _off_neutral(frame: pd.DataFrame, tap: str = "tap") -> Bools:
    neutral = np.nan_to_num(column_of(frame, f"{tap}_neutral"))
    return np.abs(column_of(frame, f"{tap}_pos") - neutral) > 0


def _ignored(frame: pd.DataFrame) -> Bools:
    def among(column: str, values: tuple[object, ...]) -> Bools:
        return np.asarray(column in frame and frame[column].isin(values), dtype=bool)

    ignored = np.zeros(len(frame), dtype=bool)
    for tap in ("tap", "tap2"):
        if not (moved := _off_neutral(frame, tap)).any():
            continue
        neutral, percent, degree = (
            column_of(frame, f"{tap}_{name}") for name in ("neutral", "step_percent", "step_degree")
        )
        old_format = f"{tap}_changer_type" not in frame and f"{tap}_phase_shifter" in frame
        typed = among(f"{tap}_changer_type", _ACTING_TAPS) | old_format
        stepped = np.isfinite(neutral) & (np.isfinite(percent) | (np.abs(degree) > 0))
        acts = (typed & stepped) | among(f"{tap}_dependency_table", (True,))
        ignored |= moved & ~(acts & among(f"{tap}_side", ("hv", "mv", "lv")))
    return ignored


def _lost_at_star(frame: pd.DataFrame) -> Bools:
    at_star = flagged(frame, "tap_at_star_point") & ~flagged(frame, "tap_dependency_table")
    return at_star & _off_neutral(frame) & np.isnan(column_of(frame, "tap_step_degree"))
