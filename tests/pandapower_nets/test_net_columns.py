"""Every column and controller class of pandapower has its place in our table, and it is true."""

import importlib
import inspect
import pkgutil

import numpy as np
import pandapower as pp
import pytest
from pandapower import control, network_schema
from pandapower.network_structure import get_structure_dict

import pp_droopcert as dc
from pp_droopcert._pandapower.net import tables
from pp_droopcert._pandapower.net.columns import COLUMNS, CONTROLLERS, NO_EFFECT, REFUSED
from tests.nets.random_nets import FEATURES, random_net
from tests.nets.small_nets import village
from tests.sweep_oracle import runpp_voltages


def modules(package):
    for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        yield importlib.import_module(found.name)


def pandapowers_columns():
    """From the empty net, the schemas, and the arguments of the functions that create elements."""
    found = {
        (table, column)
        for table, columns in get_structure_dict().items()
        if isinstance(columns, dict) and not table.startswith(("_", "res_"))
        for column in columns
    }
    names = {table for table, _ in found}
    for module in modules(network_schema):
        for name, schema in vars(module).items():
            if (
                name.endswith("_schema")
                and not name.startswith("res_")
                and hasattr(schema, "columns")
            ):
                found |= {(name.removesuffix("_schema"), column) for column in schema.columns}
    no_columns = {"net", "index", "kwargs", "geodata", "coords", "check"}
    for table in names - {"group", "measurement"}:
        for suffix in ("", "_from_parameters"):
            if create := getattr(
                pp, f"create_{table.replace('trafo', 'transformer')}{suffix}", None
            ):
                found |= {
                    (table, name) for name in set(inspect.signature(create).parameters) - no_columns
                }
    return found


def test_every_column_has_its_treatment():
    assert pandapowers_columns() == {(table, name) for table in COLUMNS for name in COLUMNS[table]}


def test_every_controller_class_has_its_treatment():
    base = control.basic_controller.Controller
    classes = {
        each.__name__
        for module in modules(control)
        for each in vars(module).values()
        if isinstance(each, type) and issubclass(each, base) and each is not base
    }
    assert classes == set(CONTROLLERS)


def test_the_refused_tables_are_those_outside_the_model():
    assert {table for table in COLUMNS if REFUSED in COLUMNS[table].values()} == set(tables.OUTSIDE)


def test_what_has_no_effect_has_none_in_pandapower():
    net = random_net(2, features=FEATURES)
    expected = runpp_voltages(net).copy()
    changed = 0
    for table in (table for table in COLUMNS if len(net[table])):
        for name, treatment in COLUMNS[table].items():
            numeric = name not in net[table] or net[table][name].dtype.kind == "f"
            if treatment is NO_EFFECT and numeric:
                net[table][name] = 0.37
                changed += 1
    assert changed > 80
    np.testing.assert_array_equal(runpp_voltages(net), expected)


@pytest.mark.parametrize(
    ("table", "columns", "words"),
    [
        ("line", {"temperature_degree_celsius": 70.0}, "line 0, 1, 2: its temperature"),
        ("trafo", {"oltc": True}, "trafo 0: oltc is set"),
        ("shunt", {"max_step": 3}, "shunt 0: stays at its present step"),
        ("switch", {"in_ka": 0.4}, "switch 0: its current is not held against in_ka"),
        ("sgen", {"max_p_mw": 0.03}, "sgen 1: the net's min and max of p_mw"),
        ("load", {"controllable": True, "min_q_mvar": -0.001}, "load 0, 1: the net's min and max"),
    ],
)
def test_a_named_column_is_named(table, columns, words):
    net = village()
    pp.create_shunt(net, 2, 0.001)
    pp.create_switch(net, 1, 0, "l")
    before = dc.Study.from_net(net).notes
    net[table] = net[table].assign(**columns)
    (note,) = set(dc.Study.from_net(net).notes) - set(before)
    assert words in note
