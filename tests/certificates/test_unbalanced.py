"""The proof on three phases: its terms, its linear system, and its bands against runpp_3ph."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import pp_droopcert as dc
from pp_droopcert._analysis.points import Points
from pp_droopcert._analysis.stress import heaviest
from pp_droopcert._certificates.ac.formulation import Aim, spread_by_columns
from pp_droopcert._certificates.ac.loading import loading, unbalance
from pp_droopcert._certificates.ac.loop import Loop
from pp_droopcert._certificates.ac.proof import prove
from pp_droopcert._certificates.ac.unbalanced import system as elimination
from pp_droopcert._certificates.ac.unbalanced.forms import Form
from pp_droopcert._certificates.ac.unbalanced.terms import Quadratic, Variance
from pp_droopcert._certificates.ac.vectors import Vectors
from pp_droopcert._model.inputs import Profiles
from pp_droopcert._model.interval import Interval
from pp_droopcert._simulation.steady import solve
from pp_droopcert._verbs.controller import resolve
from pp_droopcert._verbs.study import case_of, snapshot_of
from tests.certificates.trials import CURVES, TOLERANCE, coordinated, excess, limited, trial_points
from tests.nets import phased_nets
from tests.nets.random_unbalanced import unbalanced_study

pytestmark = pytest.mark.filterwarnings("ignore::pp_droopcert.DroopCertWarning")
RUNPP_3PH_TOLERANCE = 1e-6
"""It stops at a mismatch of 3e-8, whatever it is asked for."""


def _inside(rng, box, count=300):
    """Corners, points on faces and inner points."""
    return box.low + box.width * rng.uniform(-1, 2, (count, *box.low.shape)).clip(0, 1)


@pytest.mark.parametrize("count", [1, 2, 5, 8])
def test_a_quadratic_rest_holds_the_function_whatever_the_slopes(count):
    rng, shape = np.random.default_rng(count), (count, 200)
    matrix = rng.normal(size=(count, *shape)) * (rng.random((count, *shape)) < 0.6)
    term = Quadratic(np.zeros(shape, dtype=int), matrix + matrix.swapaxes(0, 1))
    box = Interval.around(rng.normal(size=shape), rng.random(shape) * (rng.random(shape) < 0.9))
    points = _inside(rng, box)
    values = np.einsum("ijp,nip,njp->np", term.matrix, points, points)
    for slopes in (term.slopes(box, Aim()), 3 * rng.normal(size=shape), np.zeros(shape)):
        rest, found = term.rest(box, slopes), values - (slopes * points).sum(axis=1)
        assert (rest.low <= found + 1e-12).all() and (found <= rest.high + 1e-12).all()


def test_the_rest_of_one_product_of_phasors_is_exact():
    rng, at = np.random.default_rng(0), np.arange(200).reshape(4, 50)
    factor = rng.normal(size=50) + 1j * rng.normal(size=50)
    term = Quadratic.of([(factor * Form.phasor(at[:2]), Form.phasor(at[2:]))], [1])
    box = Interval.around(rng.normal(size=(4, 50)), rng.random((4, 50)))
    corners = np.array([np.where(np.c_[[*x]], *box.ends) for x in product((0, 1), repeat=4)])
    (a, b, c, d), slopes = corners.swapaxes(0, 1), term.slopes(box, Aim())
    found = (factor * (a + 1j * b) * (c - 1j * d)).real - (slopes * corners).sum(axis=1)
    assert np.array_equal(term.arguments, at)
    assert np.allclose(term.rest(box, slopes).ends, Interval.of_rows(found).ends, atol=1e-12)


@pytest.mark.parametrize("weights", [(1 / 3, 1 / 3, 1 / 3), (0.5, 0, 0.5), (0, 1, 0)])
@pytest.mark.parametrize("common", [0, 0.1])
def test_the_variance_rest_holds_that_of_any_phasors_in_the_box(weights, common):
    rng, weights = np.random.default_rng(1), np.array(weights)[:, None]

    def noise(*shape):
        return rng.uniform(-1, 1, shape) + 1j * rng.uniform(-1, 1, shape)

    voltage = 1 + 0.1 * noise(3, 40) + 0.02 * noise(50, 3, 40) + common * noise(50, 1, 40)
    gap, vm = voltage - np.roll(voltage, -1, axis=1), np.abs(voltage)
    points = np.hstack([vm**2, gap.real, gap.imag])
    variance = (weights * vm**2).sum(axis=1) - (weights * vm).sum(axis=1) ** 2
    term = Variance(np.zeros((9, 40), dtype=int), weights)
    assert np.allclose(term.value(points[0]), variance[0], atol=1e-14)
    for slopes in (np.zeros((9, 40)), 0.01 * rng.normal(size=(9, 40))):
        rest = term.rest(Interval.of_rows(points), slopes)
        found = variance - (slopes * points).sum(axis=1)
        assert (rest.low <= found + 1e-14).all() and (found <= rest.high + 1e-14).all()


@pytest.fixture(scope="module")
def studies():
    return [unbalanced_study(seed, CURVES) for seed in (0, 9, 2, 3, 4, 5)]


def test_the_equations_are_those_of_the_sequence_networks(studies):
    for case in map(case_of, studies):
        loop, grid = Loop(case, case.droop()), case.grid
        voltage, _ = phased_nets.solve(grid, *loop.average_power(), np.sqrt(loop.head.centre))
        mean = (grid.senses * phased_nets.magnitudes(grid, voltage)[grid.owner]).sum(axis=1)
        found = np.sqrt(loop.formulation.start(loop)[: grid.size] / grid.turns2)
        assert np.abs(found - mean)[grid.parent >= 0].max() < 1e-6


@pytest.mark.parametrize("slope, cells", [*product([0, 0.05], [0, 5000, 10**9])])
def test_a_spread_is_never_below_the_sum_of_the_responses(studies, monkeypatch, slope, cells):
    for limit in ("_MOST_ROW_CELLS", "_MOST_MIXED_CELLS", "_MOST_COLUMN_CELLS"):
        monkeypatch.setattr(elimination, limit, cells)
    rng, case = np.random.default_rng(0), case_of(studies[1])
    loop, grid = Loop(case, case.droop()), case.grid
    formulation, start = loop.formulation, Interval.point(loop.formulation.start(loop))
    draw = np.stack([grid.g, slope * loop.by_node(np.ones(loop.law.size)) - grid.b])
    system = formulation.system([Aim().slopes(term, start) for term in formulation.terms], draw)
    responses = system.respond(np.eye(system.equations))
    assert np.allclose(system.gradient(np.eye(loop.size)), responses.T, atol=1e-12)

    nodal = Vectors(np.arange(2 * grid.size).reshape(2, -1), rng.normal(size=(2, grid.size)))
    rests = Vectors.units(np.arange(2 * grid.size + 1, system.equations))
    rests = rests.times(rng.random(len(rests)))
    mixed = Vectors(formulation.flows, rng.normal(size=formulation.flows.shape))
    for rows in (None, Vectors.units(np.arange(grid.size)), mixed):
        exact = spread_by_columns(system, nodal, rests, rows)
        assert (system.spread(nodal, rests, rows) >= exact - 1e-12).all()


def _law(study, kind, seed):
    law = resolve(study, {"none": "none", "linked": coordinated(study, seed)}.get(kind, "droop"))[1]
    return limited(case_of(study), law, seed) if kind == "limited" else law


def _unbalances(case, law, points):
    """Points × buses, with the inverters' powers held as they are."""
    inputs, plain = Profiles.of_values(points.entries(case, law)), case.no_control()
    return solve(case, plain, inputs, points.head_pu, nodes=case.grid.base, loading=True).unbalance


def _beyond_by_runpp_3ph(study, law, band, bounds, points):
    """The furthest that any voltage, loading or unbalance lies outside."""
    case, snapshot, found = case_of(study), snapshot_of(study), []
    net, rows, buses = snapshot.copy(), case.grid.branches, case.by_bus()
    worst = pd.Series(bounds[0]).groupby([list(rows.table), rows.index]).max()
    for values, head in zip(points.entries(case, law), points.head_pu, strict=True):
        snapshot.write(net, case.inputs, values, head)
        snapshot.run(net)
        result = net.res_bus_3ph.loc[buses.bus]
        vm = result[["vm_a_pu", "vm_b_pu", "vm_c_pu"]].to_numpy().ravel()
        found += [band.vm_low[case.bus_node] - vm, vm - band.vm_high[case.bus_node]]
        found.append(result.unbalance_percent / 100 - bounds[1][buses.bus_node])
        for table in ("line", "trafo"):
            found.append(net[f"res_{table}_3ph"].loading_percent / 100 - worst[table])
    return np.concatenate(found).max()


def _hold_against_ac(study, law, settled, seed):
    case = case_of(study)
    band, rows = prove(case, law, settled=settled), np.arange(len(case.grid.branches.node))
    bounds = loading(band), unbalance(band)
    points = trial_points(case, law, settled, seed)
    points = Points.joined([points, heaviest(case, law, rows[::2], settled=settled)])
    uneven = (_unbalances(case, law, points) - bounds[1]).max(axis=1)
    assert max(excess(band, points, bounds[0]).max(), uneven.max()) < TOLERANCE
    vm = points.voltages[:, case.bus_node]
    extremes = [vm.min(1).argmin(), vm.max(1).argmax(), points.loading.max(1).argmax()]
    nearest = points.rows(np.unique([*extremes, uneven.argmax()]))
    assert _beyond_by_runpp_3ph(study, law, band, bounds, nearest) < RUNPP_3PH_TOLERANCE


@pytest.mark.parametrize(
    "seed, kind, settled",
    [
        (0, "droop", True),
        (1, "none", True),
        (2, "limited", True),
        (3, "droop", False),
        (4, "linked", True),
        (5, "limited", False),
    ],
)
def test_no_ac_point_leaves_a_band(studies, seed, kind, settled):
    _hold_against_ac(studies[seed], _law(studies[seed], kind, seed), settled, seed)


def test_a_proof_that_leaves_out_the_products_rests_is_caught(studies, monkeypatch):
    rest = Quadratic.rest

    def middle(term, box, slopes):
        return Interval.point(rest(term, box, slopes).centre)

    monkeypatch.setattr(Quadratic, "rest", middle)
    with pytest.raises(AssertionError, match="< 1e-07"):
        _hold_against_ac(studies[1], case_of(studies[1]).no_control(), True, 1)


def test_a_probed_band_holds_and_is_tight(studies):
    case, certificate = case_of(studies[0]), dc.certify(studies[0], gap_pu=0.002)
    vm = trial_points(case, case.droop(), True, 0).voltages[:, case.bus_node]
    low, high = (
        certificate.bus.filter(regex=f"vm_._{x}").to_numpy().ravel() for x in ("min", "max")
    )
    slack = np.stack([vm.min(axis=0) - low, high - vm.max(axis=0)])
    assert slack.min() > -TOLERANCE and slack.max() < 0.002
