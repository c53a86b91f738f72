"""Small hand-made nets."""

import numpy as np
import pandapower as pp

from tests.nets.random_nets import built_once, empty_net


def add_line(net, start, end, **options):
    return pp.create_line_from_parameters(net, start, end, 0.1, 0.2, 0.08, 200, 0.27, **options)


def add_trafo(net, hv_bus, lv_bus, **options):
    return pp.create_transformer_from_parameters(
        net, hv_bus, lv_bus, 0.4, 20, 0.4, 1.2, 6, 0.5, 0.3, **{"shift_degree": 150, **options}
    )


@built_once
def village():
    """Bus 0 at 20 kV, a transformer to the busbar 1, and the feeders 1-2-3 and 1-4.

    Lines 0, 1, 2 end at the buses 2, 3, 4, which have loads 0, 1, 2. sgen 0, 1 are at 3 and 4.
    """
    net = empty_net()
    pp.create_buses(net, 5, [20, 0.4, 0.4, 0.4, 0.4], name=list("abcde"))
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    add_trafo(net, 0, 1)
    pp.create_lines_from_parameters(net, [1, 2, 1], [2, 3, 4], 0.1, 0.2, 0.08, 200, 0.27)
    pp.create_loads(net, [2, 3, 4], [0.02, 0.03, 0.01], [0.005, 0.01, -0.002])
    pp.create_sgens(net, [3, 4], [0.04, 0.02])
    return net


def chain(depth):
    """One line of `depth` sections, with a load at each bus and an sgen at every tenth."""
    net = empty_net()
    buses = pp.create_buses(net, depth + 1, 20.0)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, buses[:-1], buses[1:], 20 / depth, 0.2, 0.12, 250, 0.4)
    pp.create_loads(net, buses[1:], 4 / depth, np.linspace(0, 2 / depth, depth))
    pp.create_sgens(net, buses[10::10], 40 / depth)
    return net
