"""Generated rows and columns against the dense LP in cvxpy, which shares none of their code."""

from dataclasses import replace

import pytest

from pp_droopcert._model.program import Deadline
from pp_droopcert._synthesis import grid_model, tree_rows
from pp_droopcert._synthesis.plain import joint_lp
from pp_droopcert._synthesis.proposer import Proposer
from pp_droopcert._verbs.study import case_of
from pp_droopcert._verbs.synthesize.arguments import requirements
from pp_droopcert.errors import Infeasible
from tests.synthesis.studies import forked_study, random_study


@pytest.fixture(autouse=True)
def as_on_large_grids(monkeypatch):
    monkeypatch.setattr(tree_rows, "_DENSE_SOURCES", 1)
    monkeypatch.setattr(grid_model, "_SMALL_PART", 1)


def both_optima(study, **arguments):
    """None stands for infeasible."""
    wanted = replace(requirements(study, **arguments), thrift=0.0)
    proposer = Proposer(case_of(study), wanted, Deadline())
    dense = joint_lp(proposer.model, wanted, Deadline())
    try:
        return proposer.solve(), dense and dense.objective
    except Infeasible:
        return None, dense and dense.objective


@pytest.mark.parametrize("seed", range(12))
def test_same_optimum_on_random_nets(seed):
    envelope = ("profile", "box", "margin", "profile")[seed % 4]
    mask = ("full", "feeder", 2, "full", "local")[seed % 5]
    model = "lossless" if seed % 4 == 3 else "ac"
    generated, dense = both_optima(random_study(seed, envelope), mask=mask, model=model)
    assert dense > 0
    assert generated == pytest.approx(dense, rel=1e-3)


@pytest.mark.parametrize("terms", [(), ("offset",), ("head",), ("power",), ("head", "power")])
def test_same_optimum_with_some_terms(terms):
    generated, dense = both_optima(forked_study(margin=0.1), feedforward=terms)
    assert generated == pytest.approx(dense, rel=1e-3)


def test_same_optimum_with_weights_radii_and_initial_states():
    study = forked_study(initial_q_mvar=0.004, buses=[3, 4, 5])
    arguments = {"weights": (0.02, 0.3, 0.01), "r_min_mvar": {2: 0.02}, "alpha_ohm": (0.01, 0.05)}
    generated, dense = both_optima(study, mask="full", model="lossless", **arguments)
    assert generated == pytest.approx(dense, rel=1e-3)
    assert generated > 1.05 * both_optima(study, mask="full", model="lossless")[0]


def test_links_are_found_that_make_the_program_feasible():
    outcomes = {}
    for alpha in (0.01, 0.03, 0.06):
        for mask in ("local", "full"):
            generated, dense = both_optima(forked_study(), mask=mask, alpha_ohm=alpha)
            assert generated == (dense and pytest.approx(dense, rel=1e-3))
            outcomes.setdefault(alpha, []).append(dense is not None)
    assert {tuple(pair) for pair in outcomes.values()} == {(1, 1), (0, 1), (0, 0)}


def test_feeders_off_a_head_are_solved_apart():
    study = forked_study()
    proposer = Proposer(case_of(study), requirements(study, mask="full"), Deadline())
    sizes = sorted(len(program.model.inverters) for program in proposer.programs)
    assert [size for size in sizes if size] == [2, 3]


@pytest.mark.parametrize("feature", ["loops", "slacks", "gens"])
@pytest.mark.parametrize("envelope", ["profile", "box"])
def test_same_optimum_on_meshes(feature, envelope):
    study = random_study(3, envelope, features=(), also=[feature], head_pu=None)
    assert not case_of(study).grid.radial
    generated, dense = both_optima(study, mask="full")
    # In a box, near ratios of R to X share a kink.
    assert generated == pytest.approx(dense, rel=1e-3 if envelope == "profile" else 1e-2)
