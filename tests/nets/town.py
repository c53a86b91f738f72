"""The village with all that lies beyond a tree."""

import pandapower as pp

from tests.nets import village


def town():
    """A tie from bus 14 to 22, a regulated tap, and at bus 15 a generator that has next to no
    reactive power to hold its voltage with."""
    net = village.village()
    pp.create_line(net, 14, 22, 0.2, "NAYY 4x150 SE")
    net.line["max_i_ka"] *= 2
    pp.create_gen(net, 15, 0.01, vm_pu=1.02, min_q_mvar=-0.001, max_q_mvar=0.001)
    net.trafo["tap_changer_type"] = "Ratio"
    pp.control.DiscreteTapControl(net, 0, vm_lower_pu=1.0, vm_upper_pu=1.04)
    return net
