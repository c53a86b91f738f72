"""Regulated transformers as the model's `Taps`. pandapower itself converts the positions."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_droopcert._model.arrays import Bools, Complexes, Floats, Ints
from pp_droopcert._model.checks import listed
from pp_droopcert._model.grid import Grid
from pp_droopcert._model.taps import Regulator, Taps, between
from pp_droopcert._pandapower.net.circuit import Circuit, convert
from pp_droopcert._pandapower.net.forest import Forest
from pp_droopcert._pandapower.net.scope import Scope
from pp_droopcert._pandapower.net.tap_rules import MOST_POSITIONS, TapRule

_SAME = 1e-12


@dataclass(frozen=True, eq=False)
class Tapped:
    """The transformers of one regulator."""

    rules: tuple[TapRule, ...]
    positions: Floats
    rows: Ints
    """Of the circuit's branches."""
    data: Complexes
    """Positions × (ratio, impedance, shunt at the start, shunt at the end) × rows."""


def by_regulated_node(rules: Sequence[TapRule], scope: Scope) -> dict[int, list[TapRule]]:
    found = defaultdict(list)
    for rule in rules:
        found[int(scope.circuit.nodes(rule.bus))].append(rule)
    return found


def tapped_groups(
    net: Any, rules: Sequence[TapRule], scope: Scope
) -> tuple[list[Tapped], list[str]]:
    """The regulators whose taps have an effect, and warnings."""

    @cache
    def converted(nth: int) -> Circuit:
        """With each tap at its nth position, or at its last."""
        moved = pandapowerNet({**net, "trafo": net.trafo.copy(), "trafo3w": net.trafo3w.copy()})
        for rule in rules:
            moved[rule.table].at[rule.index, "tap_pos"] = min(rule.tap.least + nth, rule.tap.most)
        return convert(moved)

    groups, warnings = [], []
    for sharing in by_regulated_node(rules, scope).values():
        positions = np.arange(sharing[0].tap.least, sharing[0].tap.most + 1)
        found = np.concatenate(
            [_by_position(rule, positions, converted) for rule in sharing], axis=2
        )
        if np.allclose(found, found[0], _SAME, 0):
            warnings.append(
                f"{listed(rule.name for rule in sharing)}: has a tap controller, but its position "
                "changes nothing, in pandapower as here. See its tap_changer_type and tap_neutral."
            )
        else:
            rows = _rows(scope.circuit.table, scope.circuit.index, sharing)
            groups.append(Tapped(tuple(sharing), positions, rows, found))
    if len({max(rule.levels) for group in groups for rule in group.rules}) > 1:
        warnings.append(
            "The tap controllers are on different levels, so pandapower can stop before all rest, "
            "and outside the band. Give them one level, or use apply, which lets them finish."
        )
    return groups, warnings


def _by_position(
    rule: TapRule, positions: Floats, converted: Callable[[int], Circuit]
) -> Complexes:
    def data(nth: int) -> Complexes:
        at = converted(nth)
        columns = np.stack([at.ratio, at.impedance, at.shunt_start, at.shunt_end])
        return columns[:, _rows(at.table, at.index, [rule])]

    length = 1 + rule.tap.step * (positions - rule.tap.neutral)
    if not (length > 0).all() or length[0] == length[-1]:
        return np.array([data(nth) for nth in range(len(positions))])
    # All are powers of the winding's length, so the stops give the rest.
    share = np.log(length / length[0]) / np.log(length[-1] / length[0])
    return between(data(0), data(MOST_POSITIONS), share[:, None, None])


def kept_apart(groups: Sequence[Tapped], scope: Scope) -> Bools | None:
    """By branch of the circuit: the parallel ones whose ratios do not move alike."""
    circuit, apart = scope.circuit, np.zeros(len(scope.circuit.start), dtype=bool)
    ends = np.minimum(circuit.start, circuit.end) * circuit.size + np.maximum(
        circuit.start, circuit.end
    )
    for group in groups:
        for pair in np.unique(ends[group.rows]):
            ratios = group.data[:, 0, ends[group.rows] == pair]
            alike = np.abs(ratios / ratios[:, :1] - 1).max() < _SAME
            apart[ends == pair] |= not alike or ratios.shape[1] < (ends == pair).sum()
    return apart if apart.any() else None


def read_taps(net: Any, groups: Sequence[Tapped], scope: Scope, forest: Forest, grid: Grid) -> Taps:
    circuit, place, regulators = scope.circuit, np.argsort(forest.order), []
    for group in groups:
        # Both ends of a branch may be fused into one node, and the grid then has no row for it.
        series = circuit.start[group.rows] != forest.end[group.rows]
        rows, first = group.rows[series], group.rules[0]
        ratio, impedance, at_start, at_end = group.data[:, :, series].swapaxes(0, 1)
        end, turned = place[forest.end[rows]], ratio / circuit.ratio[rows]
        forward = end > place[circuit.start[rows]]
        turns2 = grid.turns2[end] * np.where(forward, np.abs(turned) ** 2, 1)
        windings = [
            np.where(forward, turned, 1 / turned),
            impedance * turns2,
            np.where(forward, at_start, at_end) / turns2,
            np.where(forward, at_end, at_start) / turns2,
        ]
        regulator = Regulator(
            transformers=tuple((rule.table, rule.index) for rule in group.rules),
            side=first.side,
            bus=first.bus,
            node=int(grid.nodes(np.array([first.bus]))[0]),
            dead_band=first.dead_band,
            lowering=first.lowering,
            positions=group.positions,
            start=first.tap.start,
            neutral=first.tap.neutral,
            step=first.tap.step,
            rows=_rows(np.array(grid.branches.table), grid.branches.index, group.rules),
            windings=np.stack(windings, axis=1),
            controller=first.controller,
            set_pu=first.set_pu,
            positions_per_pu=first.lowering * positions_per_pu(net, first),
            added=tuple((rule.table, rule.index) for rule in group.rules if rule.automatic),
        )
        regulators.append(regulator)
    return Taps(tuple(regulators))


def _rows(table: Any, index: Ints, rules: Sequence[TapRule]) -> Ints:
    found = [np.flatnonzero((table == rule.table) & (index == rule.index)) for rule in rules]
    return np.concatenate(found)


def positions_per_pu(net: Any, rule: TapRule) -> float:
    """As `ContinuousTapControl` has it."""
    if rule.set_pu is None:
        return 0.0
    row, lower = net[rule.table].loc[rule.index], "mv" if rule.side == "mv" else "lv"
    high, low = (row[f"vn_{at}_kv"] / net.bus.at[row[f"{at}_bus"], "vn_kv"] for at in ("hv", lower))
    return float(100 / rule.tap.percent * high / low)
