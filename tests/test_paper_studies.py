"""Both studies of Pantazis and Chong, from the scenario files, in V and V² per phase.

The five customers' deviations are printed in the paper. The bounds were computed apart from this
package, from the paper's formulas with the choices listed in docs/method.md.
"""

import functools
import math
from pathlib import Path

import numpy as np
import pytest

import pp_droopcert as dc

SCENARIOS = Path(__file__).parents[1] / "scenarios"
RURAL_V2 = 400**2 / 3


@functools.cache
def scenario(name):
    return dc.Study.from_scenario(SCENARIOS / f"{name}.toml")


@functools.cache
def five_customer_design():
    return dc.synthesize(
        scenario("five_customers"), "full", model="lossless", alpha_ohm=0.25, weights=1e-4
    )


@functools.cache
def five_customer_volts(coordinated):
    run = dc.transient(
        scenario("five_customers"),
        five_customer_design().controller if coordinated else "droop",
        duration_s=60,
        head_pu=lambda t: 1 + 5 / 230 * math.sin(t),
        model="lossless",
    )
    return 230 * run.vm_pu


def test_five_customers_disturbance_and_theorem_1():
    bus = dc.certify(scenario("five_customers"), method="heterogeneous").bus
    disturbance = [310.25, 609.62, 613.76, 788.12, 793.64]
    np.testing.assert_allclose(230**2 * bus.disturbance_pu2, disturbance, rtol=1e-4)
    bound = [3114.88, 3826.13, 3905.99, 4381.42, 4412.70]
    np.testing.assert_allclose(230**2 * bus.bound_pu2, bound, rtol=1e-4)


def test_five_customers_corollary_1():
    certificate = dc.certify(scenario("five_customers"), method="homogeneous")
    np.testing.assert_allclose(230**2 * certificate.bus.bound_pu2, 5465.36, rtol=1e-4)
    np.testing.assert_allclose(230 * certificate.bus.vm_min_pu, 217.8, atol=0.05)
    np.testing.assert_allclose(230 * certificate.bus.vm_max_pu, 241.6, atol=0.05)
    assert certificate.within_limits


def test_five_customers_theorem_4():
    bound = 230**2 * five_customer_design().certificate.bus.bound_pu2
    np.testing.assert_allclose(bound, [1712.08, 1093.97, 1127.92, 826.97, 821.06], rtol=1e-3)


@pytest.mark.parametrize(
    ("coordinated", "deviation", "swing", "tolerance"),
    [
        (False, [5.259, 5.648, 5.556, 5.640, 5.660], [9.028, 9.012], 0.002),
        (True, [3.207, 1.733, 1.878, 1.354, 1.386], [0.061, 0.045], 0.1),
    ],
    ids=["local droop", "coordinated"],
)
def test_five_customers_trajectories(coordinated, deviation, swing, tolerance):
    volts = five_customer_volts(coordinated)
    np.testing.assert_allclose((volts - 230).abs().max(), deviation, atol=tolerance, rtol=0)
    np.testing.assert_allclose((volts.max() - volts.min())[[4, 5]], swing, atol=tolerance, rtol=0)
    droop = dc.certify(scenario("five_customers"), method="heterogeneous")
    band = (five_customer_design().certificate if coordinated else droop).bus
    assert (volts.min() >= 230 * band.vm_min_pu).all()
    assert (volts.max() <= 230 * band.vm_max_pu).all()


def test_rural_reserves():
    inverters = scenario("rural1_extended").inverters
    kvar = dict(zip(inverters.bus + 1, 1000 * inverters.q_max_mvar, strict=True))
    pairs = {(8, 16): 15.27, (11, 17): 63.39, (7, 20): 31.92, (13, 27): 18.35}
    expected = {bus: value for buses, value in pairs.items() for bus in buses}
    assert kvar == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize(
    ("name", "corollary", "theorem_1", "theorem_4"),
    [
        ("rural1_extended", 6395.3, [79971.6, 3249.4, 5758.2], [67392.8, 2449.9, 4836.3]),
        ("rural1_extended_plus", 8487.1, [85950.5, 3675.6, 6556.4], [60923.4, 1785.9, 4101.1]),
    ],
)
def test_rural_bounds(name, corollary, theorem_1, theorem_4):
    """The sum over all buses, and the paper's buses 19 and 24."""
    study = scenario(name)
    homogeneous = dc.certify(study, method="homogeneous").bus.bound_pu2
    assert len(homogeneous) == 26
    np.testing.assert_allclose(RURAL_V2 * homogeneous, corollary, rtol=1e-4)
    for certificate, expected, tolerance in (
        (dc.certify(study, method="heterogeneous"), theorem_1, 1e-4),
        (dc.synthesize(study, model="lossless").certificate, theorem_4, 1e-3),
    ):
        bound = RURAL_V2 * certificate.bus.bound_pu2
        np.testing.assert_allclose([bound.sum(), bound[18], bound[23]], expected, rtol=tolerance)
