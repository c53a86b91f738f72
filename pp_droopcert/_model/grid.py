"""A grid as a spanning forest of nodes in depth-first order, and what closes its loops."""

from dataclasses import dataclass, field
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from pp_droopcert._model.arrays import Bools, Complexes, Floats, Ints
from pp_droopcert._model.first_order import FirstOrder
from pp_droopcert._model.mesh import Mesh

# Kept apart from the grid, since a factorisation can be neither copied nor pickled.
_FIRST_ORDER: WeakKeyDictionary["Grid", FirstOrder] = WeakKeyDictionary()


TRANSFORMERS = ("trafo", "trafo3w")


@dataclass(frozen=True, eq=False)
class Branches:
    """The net's own lines, transformers, impedances and switches with impedance.

    Parallel ones share a `node`, the one at their far end, and each carries `share` of its
    series current I. With referred voltages V, the currents at the two ends are
    share·I + shunt_near·V[parent] and share·I − shunt_far·V[node]. Loading is the larger ratio of
    an end's current to its rating (inf where there is none). A three-winding transformer has
    three rows with one `index`.
    """

    table: tuple[str, ...]
    index: Ints
    node: Ints
    share: Complexes
    shunt_near: Complexes
    shunt_far: Complexes
    rating_near: Floats
    rating_far: Floats

    def name(self, row: int) -> str:
        return f"{self.table[row]} {self.index[row]}"


@dataclass(frozen=True, eq=False)
class Grid:
    """Nodes 0 … n−1. A parent comes before its children, and a subtree is one run of nodes.

    Everything is referred to the head's side of the transformers: the referred squared voltage is
    `turns2` · vm_pu², and phase shifts are dropped. `r` and `x` belong to the branch to the parent
    (0 at a head, and either may be negative). At referred squared voltage u, the shunts inject
    p = −g·u and q = b·u. Every other injection at a node is multiplied by
    1 + c_I (vm_pu − 1) + c_Z (vm_pu² − 1), with (c_I, c_Z) from `zip_p` and `zip_q`.

    Fused buses share a node, and some nodes (open line ends, star points, cuts) have no bus.
    """

    parent: Ints
    """−1 at a head."""
    r: Floats
    x: Floats
    g: Floats
    b: Floats
    turns2: Floats
    zip_p: Floats
    zip_q: Floats
    base_kv: Floats
    feeder: Ints
    """The first node of the innermost feeder that holds the node. A head is its own."""
    bus: Ints
    """Every supplied pandapower bus, in the order of the net's table."""
    bus_node: Ints
    head_bus: Ints
    """The pandapower bus of each island's head, in the order of `heads`."""
    branches: Branches
    mesh: Mesh = field(default_factory=Mesh)

    @property
    def size(self) -> int:
        return len(self.parent)

    @cached_property
    def heads(self) -> Ints:
        return np.flatnonzero(self.parent < 0)

    @cached_property
    def island(self) -> Ints:
        """Each node's position in `heads`."""
        return np.cumsum(self.parent < 0) - 1

    @cached_property
    def end(self) -> Ints:
        """The subtree of node i is the run i … end[i]−1."""
        end = list(range(1, self.size + 1))
        for node, parent in reversed(list(enumerate(self.parent.tolist()))):
            if parent >= 0:
                end[parent] = max(end[parent], end[node])
        return np.array(end, dtype=np.int64)

    @cached_property
    def radial(self) -> bool:
        """Whether each island is a tree in which only the head's voltage is given."""
        return not len(self.mesh.nodes)

    @cached_property
    def determined(self) -> bool:
        """Whether the powers decide the voltages, as they do unless reactances cancel."""
        try:
            return self.radial or bool(self._first_order)
        except RuntimeError:
            return False

    @cached_property
    def held(self) -> Bools:
        """The nodes whose voltage is given: heads, further slacks, generators, and their cuts."""
        held, mesh = self.parent < 0, self.mesh
        held[mesh.slack] = held[mesh.gen] = True
        held[mesh.cut] = held[mesh.twin]
        return held

    @cached_property
    def core(self) -> Bools:
        """The heads, and the paths from them to the mesh's nodes. All else hangs off as trees."""
        marks = np.bincount(self.mesh.nodes, minlength=self.size).astype(float)
        return (self.subtree_sums(marks) > 0) | (self.parent < 0)

    @cached_property
    def on_loop(self) -> Bools:
        """The nodes whose branch to the parent lies on a loop, or between two slacks."""
        mesh, parent, marked = self.mesh, self.parent.tolist(), np.zeros(self.size, dtype=bool)
        ends = [mesh.cut, mesh.slack], [mesh.twin, self.heads[self.island[mesh.slack]]]
        for one, other in np.stack([*map(np.concatenate, ends)], axis=1).tolist():
            while one != other:
                # The later of two nodes cannot lie above the other.
                marked[later := max(one, other)] = True
                one, other = parent[later], min(one, other)
        return marked

    @cached_property
    def voltage_dependent(self) -> bool:
        return bool(self.zip_p.any() or self.zip_q.any())

    def nodes(self, buses: Ints) -> Ints:
        """The nodes of supplied buses."""
        order = np.argsort(self.bus)
        return self.bus_node[order[np.searchsorted(self.bus, buses, sorter=order)]]

    def nearest(self, marked: Bools) -> Ints:
        """For each node, the first marked one on its way to the head, itself included, or −1."""
        jump = np.append(np.where(marked, np.arange(self.size), self.parent), -1)
        while (jump != (further := jump[jump])).any():
            jump = further
        return jump[:-1]

    def held_vm(self, head_pu: Floats) -> Floats:
        """vm_pu at the `held` nodes, from that of each head."""
        mesh, vm = self.mesh, np.asarray(head_pu, dtype=float)[self.island]
        vm[mesh.slack] *= mesh.slack_ratio
        vm[mesh.gen] = mesh.gen_vm
        vm[mesh.cut] = vm[mesh.twin]
        return vm[self.held]

    def subtree_sums(self, values: Floats) -> Floats:
        """Pᵀ·values along the first axis, with a head counting its whole island."""
        running = np.concatenate([np.zeros_like(values[:1]), np.cumsum(values, axis=0)])
        return running[self.end] - running[:-1]

    def path_sums(self, values: Floats) -> Floats:
        """P·values along the first axis: the sum from the head down to each node."""
        steps = np.concatenate([values, np.zeros_like(values[:1])])
        np.subtract.at(steps, self.end, values)
        return np.cumsum(steps[:-1], axis=0)

    def rise(self, impedance: Floats, injections: Floats) -> Floats:
        """The lossless rise of vm_pu² at every node: R·p for `r`, X·q for `x`.

        `injections` is by node, with any further axes. Only `r` and `x` themselves take the mesh
        into account: other values, such as magnitudes, are summed along the forest.
        """
        along = (slice(None),) + (None,) * (injections.ndim - 1)
        if self._through_mesh(impedance):
            nothing = np.zeros(injections.shape)
            powers = (injections, nothing) if impedance is self.r else (nothing, injections)
            return self._first_order.rise(*powers) / self.turns2[along]
        flows = self.subtree_sums(injections)
        return self.path_sums(2 * impedance[along] * flows) / self.turns2[along]

    def sensitivity(self, impedance: Floats, rows: Ints, columns: Ints) -> Floats:
        """Rows and columns of R or X, in vm_pu² per MW or Mvar. The paper's H is −X."""
        if self._through_mesh(impedance):
            block = self._first_order.sensitivity(impedance is self.x, rows, columns)
            return block / self.turns2[rows, None]
        result = np.empty((len(rows), len(columns)))
        nodes = np.arange(self.size)
        for at, source in enumerate(columns):
            path = np.flatnonzero((nodes <= source) & (self.end > source))
            # Along a path, first nodes ascend and subtree ends descend, so both bisect.
            shared = np.minimum(
                np.searchsorted(path, rows, side="right"),
                np.searchsorted(-self.end[path], -rows, side="left"),
            )
            result[:, at] = np.concatenate([[0.0], np.cumsum(2 * impedance[path])])[shared]
        return result / self.turns2[rows, None]

    def flows(self, p: Floats, q: Floats) -> Floats:
        """(P, Q) × nodes × …: what injections by node add to the lossless flow from each parent.

        The values at the heads mean nothing.
        """
        if self.radial:
            return -np.stack([self.subtree_sums(p), self.subtree_sums(q)])
        return self._first_order.flows(p, q)

    def unloaded(self, head_u: Floats) -> Floats:
        """The lossless vm_pu² at every node with nothing injected, from that of each head."""
        return self.idle(head_u)[0] / self.turns2

    def idle(self, head_u: Floats) -> Floats:
        """(u, θ, P, Q) × nodes, referred and lossless, with nothing injected."""
        mesh, u = self.mesh, np.asarray(head_u, dtype=float)[self.island]
        if self.radial:
            return np.vstack([u, np.zeros((3, self.size))])
        held = u.astype(complex)
        held[self.held] = self.held_vm(np.sqrt(head_u)) ** 2 * self.turns2[self.held]
        held[mesh.slack] += 2j * mesh.slack_angle
        step = (self.turns2[mesh.cut] / self.turns2[mesh.twin] - 1) * u[mesh.cut] + 2j * mesh.shift
        w, flow = self._first_order.unloaded(held, step)
        return np.stack([w.real, w.imag / 2, flow.real, flow.imag])

    def _through_mesh(self, impedance: Floats) -> bool:
        return not self.radial and (impedance is self.r or impedance is self.x)

    @property
    def _first_order(self) -> FirstOrder:
        if self not in _FIRST_ORDER:
            _FIRST_ORDER[self] = FirstOrder(self.parent, self.r + 1j * self.x, self.mesh)
        return _FIRST_ORDER[self]
