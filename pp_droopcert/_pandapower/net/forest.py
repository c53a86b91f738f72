"""A spanning forest of the kept nodes. Each loop is cut where its two sides meet."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from pp_droopcert._model.arrays import Bools, Complexes, Ints
from pp_droopcert._pandapower.net.scope import Scope

_SAME_RATIO = 1e-12


@dataclass(frozen=True, eq=False)
class Forest:
    """By node: those of the circuit, and after them a cut for each branch that closes a loop."""

    order: Ints
    """The kept nodes, depth first."""
    parent: Ints
    turns: Complexes
    """The product of the ratios from the head down, shifts included."""
    end: Ints
    """By branch: the node at its end, which is a cut if the branch closes a loop."""
    twin: Ints
    """By cut: the node of the circuit that it stands for."""


def span(scope: Scope, apart: Bools | None = None) -> Forest:
    """Parallel branches at one ratio close no loop, unless they are marked as `apart`."""
    circuit, rows = scope.circuit, np.flatnonzero(scope.kept_branches)
    forest = _walk(scope, rows, circuit.end, rows[:0])
    if not len(_ties(scope, rows, forest, apart)):
        return forest
    # By name, so that the order of the net's rows does not decide where a loop is cut.
    rows = rows[np.lexsort((circuit.index[rows], circuit.table[rows].astype(str)))]
    ties = _ties(scope, rows, _walk(scope, rows, circuit.end, rows[:0], breadth_first=True), apart)
    end = circuit.end.copy()
    end[ties] = circuit.size + np.arange(len(ties))
    return _walk(scope, rows, end, circuit.end[ties])


def _walk(
    scope: Scope, rows: Ints, end: Ints, twin: Ints, *, breadth_first: bool = False
) -> Forest:
    circuit = scope.circuit
    size, columns = circuit.size + len(twin), (circuit.start, end, circuit.ratio)
    neighbours: list[list[tuple[int, complex]]] = [[] for _ in range(size)]
    for a, b, step in zip(*(column[rows].tolist() for column in columns), strict=True):
        neighbours[a].append((b, step))
        neighbours[b].append((a, 1 / step))
    parent, turns, seen, order = [-1] * size, [1 + 0j] * size, [False] * size, []
    for head in scope.heads.tolist():
        waiting = deque([] if seen[head] else [head])
        seen[head] = True
        while waiting:
            order.append(node := waiting.popleft() if breadth_first else waiting.pop())
            for other, step in reversed(neighbours[node]):
                if not seen[other]:
                    parent[other], turns[other], seen[other] = node, turns[node] * step, True
                    waiting.append(other)
    return Forest(np.array(order), np.array(parent), np.array(turns), end, twin)


def _ties(scope: Scope, rows: Ints, forest: Forest, apart: Bools | None) -> Ints:
    """The branches that the forest cannot hold, alone or merged with a parallel one."""
    circuit, place = scope.circuit, np.arange(len(rows))
    start, end, ratio = circuit.start[rows], circuit.end[rows], circuit.ratio[rows]
    parent, turns = forest.parent, forest.turns
    tie = (parent[start] != end) & (parent[end] != start) & (start != end)
    with np.errstate(invalid="ignore"):
        uneven = np.abs(turns[start] * ratio / turns[end] - 1) > _SAME_RATIO
    if apart is not None:
        # The walk takes the last of several parallel branches, whatever their ratios.
        far, last = np.where(parent[end] == start, end, start), np.full(circuit.size, -1)
        spanned = ~tie & (start != end)
        np.maximum.at(last, far[spanned], place[spanned])
        uneven |= spanned & (place != last[far]) & (apart[rows] | apart[rows[last[far]]])
    return rows[tie | uneven]
