"""Seeded random nets, built from the features that the model covers."""

import functools
import pickle

import numpy as np
import pandapower as pp
from pandapower.toolbox import reindex_buses, reindex_elements


def built_once(build):
    """Each call gives a fresh net. Unpickling is much quicker than building it again."""
    stored = functools.cache(lambda: pickle.dumps(build()))
    return functools.wraps(build)(lambda: pickle.loads(stored()))


empty_net = built_once(pp.create_empty_network)


class _Builder:
    """A low-voltage tree, to which each method named in `FEATURES` adds one feature."""

    def __init__(self, seed, size):
        self.rng, self.net = np.random.default_rng(seed), empty_net()
        self.uniform = self.rng.uniform
        net = self.net
        self.buses = pp.create_buses(net, size, 0.4, name=[f"bus {i}" for i in range(size)])
        pp.create_ext_grid(net, 0, vm_pu=self.uniform(0.99, 1.03))
        far = np.arange(1, size)
        near = np.array([self.rng.integers(max(0, bus - 3), bus) for bus in far])
        flipped = self.rng.random(size - 1) < 0.3
        # Shorter lines and smaller powers in larger nets keep the voltages within some per cent.
        self.km, self.mw = 1.2 / max(size, 8), 0.12 / max(size, 8)
        pp.create_lines_from_parameters(
            net,
            np.where(flipped, far, near),
            np.where(flipped, near, far),
            length_km=self.km * self.uniform(0.3, 1, size - 1),
            r_ohm_per_km=self.uniform(0.1, 0.5, size - 1),
            x_ohm_per_km=self.uniform(0.07, 0.3, size - 1),
            c_nf_per_km=0.0,
            max_i_ka=0.27,
        )
        p_mw = self.mw * self.uniform(0.2, 1, size - 1)
        pp.create_loads(net, far, p_mw, p_mw * self.uniform(-0.1, 0.5, size - 1))
        count = max(1, size // 3)
        pp.create_sgens(net, self.rng.choice(far, count), self.mw * self.uniform(1, 3, count))

    def bus(self):
        return int(self.rng.choice(self.buses[1:]))

    def power(self):
        return self.mw * self.uniform(0.3, 1)

    def customer(self, vn_kv=0.4):
        bus = pp.create_bus(self.net, vn_kv)
        pp.create_load(self.net, bus, self.power(), self.power() / 3)
        pp.create_sgen(self.net, bus, self.power())
        return bus

    def line(self, start, end, **options):
        data = (self.km * self.uniform(0.3, 1), self.uniform(0.1, 0.5), self.uniform(0.07, 0.3))
        return pp.create_line_from_parameters(self.net, start, end, *data, 9e4, 0.2, **options)

    def trafo(self, hv_bus, lv_bus, **options):
        hv_kv, lv_kv = self.net.bus.vn_kv[[hv_bus, lv_bus]]
        data = (0.25, hv_kv, lv_kv, self.uniform(0.8, 1.5), self.uniform(4, 6), 0.6, 0.5)
        taps = {"tap_neutral": 0, "tap_min": -2, "tap_max": 2, "tap_step_percent": 1.25}
        return pp.create_transformer_from_parameters(
            self.net, hv_bus, lv_bus, *data, **taps, tap_pos=0, tap_side="hv", **options
        )

    def transformer(self):
        if not len(self.net.trafo):
            self.net.ext_grid.loc[0, "bus"] = upstream = pp.create_bus(self.net, 20.0)
            self.trafo(upstream, 0, shift_degree=150)

    def step_up(self):
        """A transformer that is entered from its low-voltage side."""
        self.transformer()
        self.trafo(self.customer(0.69), self.bus(), shift_degree=30)

    def taps(self):
        self.transformer()
        trafo = self.net.trafo
        trafo["tap_pos"] = self.rng.choice([-2.0, -1.0, 1.0, 2.0], len(trafo))
        trafo["tap_side"] = self.rng.choice(["hv", "lv"], len(trafo)).astype(object)
        trafo["tap_changer_type"] = "Ratio"

    def ignored_taps(self):
        self.transformer()
        self.net.trafo.loc[0, ["tap_pos", "tap_changer_type"]] = [2.0, None]

    def rated_voltages(self):
        self.transformer()
        for column in ("vn_hv_kv", "vn_lv_kv"):
            self.net.trafo[column] *= self.uniform(0.98, 1.02, len(self.net.trafo))

    def parallel(self):
        net = self.net
        net.line.loc[self.rng.choice(net.line.index), "parallel"] = 3
        twin = net.line.loc[self.rng.choice(net.line.index)]
        self.line(twin.to_bus, twin.from_bus)
        if len(net.trafo):
            net.trafo.loc[twin := len(net.trafo)] = net.trafo.loc[0]
            net.trafo.loc[twin, ["vk_percent", "parallel"]] = [8.0, 2]

    def charging(self):
        self.net.line["c_nf_per_km"] = self.uniform(0, 2e5, len(self.net.line))
        self.net.line["g_us_per_km"] = self.uniform(0, 1e4, len(self.net.line))

    def fused_buses(self):
        pp.create_switch(self.net, self.bus(), self.customer(), "b")

    def switch_impedance(self):
        pp.create_switch(self.net, self.bus(), self.customer(), "b", z_ohm=self.uniform(0.01, 0.1))

    def open_ties(self):
        end = self.bus()
        pp.create_switch(self.net, end, self.line(0, end), "l", closed=False)
        pp.create_switch(self.net, 0, self.bus(), "b", closed=False)

    def out_of_service(self):
        net = self.net
        self.line(0, self.bus(), in_service=False)
        pp.create_load(net, self.bus(), 1.0, in_service=False)
        pp.create_sgen(net, self.bus(), 1.0, in_service=False)
        pp.create_gen(net, self.bus(), 1.0, in_service=False)
        self.line(self.bus(), dead := self.customer())
        net.bus.loc[dead, "in_service"] = False

    def unsupplied(self):
        self.line(self.customer(), self.customer())

    def storage(self):
        for sign in (1, -1):
            pp.create_storage(self.net, self.bus(), sign * self.power(), 1, q_mvar=self.power() / 4)

    def motor(self):
        data = {"efficiency_percent": 90, "loading_percent": self.uniform(40, 100)}
        pp.create_motor(self.net, self.bus(), self.power(), self.uniform(0.7, 0.95), **data)

    def shunt(self):
        q_mvar = self.power() * self.rng.choice([-1, 1])
        pp.create_shunt(self.net, self.bus(), q_mvar, self.power() / 9, 0.42, step=2, max_step=2)

    def ward(self):
        pp.create_ward(self.net, self.bus(), *(self.power() / 2 for _ in range(4)))

    def asymmetric(self):
        for create in (pp.create_asymmetric_load, pp.create_asymmetric_sgen):
            create(self.net, self.bus(), *(self.power() / 3 for _ in range(6)))

    def impedance(self):
        shunts = {name: self.uniform(0, 0.05) for name in ("gf_pu", "bf_pu", "gt_pu", "bt_pu")}
        pp.create_impedance(self.net, self.customer(), self.bus(), 0.02, 0.04, 0.05, **shunts)

    def trafo3w(self):
        """Its short-circuit voltages give the middle leg a negative reactance."""
        pp.create_transformer3w_from_parameters(
            self.net,
            *(self.bus(), self.customer(0.3), self.customer(0.2)),
            *(0.4, 0.303, 0.198, 0.1, 0.1, 0.1, 4.0, 4.0, 9.0, 0.5, 0.5, 0.9, 0.2, 0.4),
            shift_lv_degree=150,
            tap_side=str(self.rng.choice(["hv", "mv", "lv"])),
            tap_step_percent=1.0,
            tap_pos=int(self.rng.choice([-1, 1])),
            tap_neutral=0,
            tap_min=-2,
            tap_max=2,
            tap_changer_type="Ratio",
        )

    def islands(self):
        head, middle = pp.create_bus(self.net, 0.4), self.customer()
        pp.create_ext_grid(self.net, head, vm_pu=self.uniform(0.98, 1.03))
        self.line(head, middle)
        self.line(middle, self.customer())

    def loops(self):
        for _ in range(2):
            self.line(*self.rng.choice(self.buses, 2, replace=False))

    def unequal_ratios(self):
        """A second transformer, at another ratio and a slightly different phase shift."""
        self.transformer()
        first = self.net.trafo.loc[0]
        far = self.rng.choice([first.lv_bus, self.bus()])
        second = self.trafo(first.hv_bus, far, shift_degree=150 + self.uniform(-1, 1))
        self.net.trafo.loc[second, "vn_hv_kv"] *= self.uniform(0.975, 1.025)

    def slacks(self):
        self.line(self.bus(), slack := self.customer())
        self.line(slack, self.customer())
        shift = -150 if len(self.net.trafo) else 0
        vm_pu = self.net.ext_grid.vm_pu[0] + self.uniform(-0.01, 0.01)
        pp.create_ext_grid(self.net, slack, vm_pu, shift + self.uniform(-0.3, 0.3))

    def gens(self):
        """Behind a reactance, since a gen cannot hold its voltage against a resistance."""
        bus = self.customer()
        pp.create_impedance(self.net, self.bus(), bus, 0.02, self.uniform(0.1, 0.2), 0.1)
        self.line(bus, self.customer())
        for _ in range(2):
            pp.create_gen(self.net, bus, self.power(), 1.01, scaling=self.uniform(0.5, 1))

    def xward(self):
        powers = (self.power() / 2 for _ in range(4))
        pp.create_xward(self.net, self.bus(), *powers, 0.05, 0.3, self.uniform(0.99, 1.02))

    def voltage_dependent(self):
        load = self.net.load
        for column in load.columns[load.columns.str.startswith("const_")]:
            load[column] = self.uniform(0, 50, len(load)) * (self.rng.random(len(load)) < 0.7)

    def scaling(self):
        for table in ("load", "sgen", "storage", "motor", "asymmetric_load", "asymmetric_sgen"):
            self.net[table]["scaling"] = self.uniform(0.5, 1.3, len(self.net[table]))

    def sn_mva(self):
        self.net.sn_mva = float(self.rng.choice([0.1, 7.0, 100.0]))

    def indices(self):
        net = self.net

        def shuffled(table):
            new = self.rng.choice(1000, len(net[table]), replace=False) + 1000
            return dict(zip(net[table].index, new, strict=True))

        reindex_buses(net, shuffled("bus"))
        for table in ("line", "trafo", "trafo3w", "load", "sgen", "ext_grid", "switch"):
            if len(net[table]):
                reindex_elements(net, table, lookup=shuffled(table))


# In the order in which they are applied.
FEATURES = (
    "transformer",
    "step_up",
    "taps",
    "ignored_taps",
    "rated_voltages",
    "parallel",
    "charging",
    "fused_buses",
    "switch_impedance",
    "open_ties",
    "out_of_service",
    "unsupplied",
    "storage",
    "motor",
    "shunt",
    "ward",
    "asymmetric",
    "impedance",
    "trafo3w",
    "islands",
    "voltage_dependent",
    "scaling",
    "sn_mva",
    "indices",
)
MESH_FEATURES = ("loops", "unequal_ratios", "slacks", "gens", "xward")
_ORDER = (*FEATURES[:-4], *MESH_FEATURES, *FEATURES[-4:])


def random_net(seed, *, features=None, buses=10):
    """A net of `buses` low-voltage buses with loads and sgens, plus what `features` add.

    `features` are names from `FEATURES` and `MESH_FEATURES`. By default the net is radial, and each
    of the former is drawn with a chance of one in three.
    """
    builder = _Builder(seed, buses)
    if features is None:
        features = [name for name in FEATURES if builder.rng.random() < 1 / 3]
    for name in sorted(features, key=_ORDER.index):
        getattr(builder, name)()
    builder.net.name = f"random {seed}"
    return builder.net


def mesh_features(seed):
    """One of `MESH_FEATURES` in turn, and each other feature with a chance of one in four."""
    rng = np.random.default_rng(seed)
    drawn = {name for name in _ORDER if rng.random() < 1 / 4}
    return sorted(drawn | {MESH_FEATURES[seed % len(MESH_FEATURES)]})
