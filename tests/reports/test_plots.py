import io
import xml.etree.ElementTree as ET
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from matplotlib import colors, pyplot
from matplotlib.figure import Figure

import pp_droopcert as dc
from pp_droopcert._reports.plots import style
from pp_droopcert._reports.plots.bus_positions import positions
from pp_droopcert._reports.plots.feeder_axis import FeederAxis
from pp_droopcert._reports.plots.pictures import picture
from pp_droopcert._reports.plots.views import VIEWS
from pp_droopcert._verbs.result import Result
from pp_droopcert._verbs.study import case_of
from tests.nets import village
from tests.nets.town import town
from tests.reports import plans


def drawn(result, kind=None):
    return result.plot(Figure().add_subplot(), kind=kind)


def line(ax, label):
    return next(each for each in ax.lines if each.get_label() == label)


@pytest.fixture(scope="module")
def results():
    comparison = village.comparison()
    study, certificate = comparison.study, comparison.certificates["droop", "settled"]
    made = [
        comparison,
        study,
        certificate,
        comparison.design,
        comparison.validations["droop", "all_time"],
        certificate.witness(),
        certificate.witness(branch=("trafo", 0)),
        plans.curtailing(),
        certificate.explain(),
        dc.simulate(study),
        dc.transient(study, duration_s=5, interval_s=0.5),
        dc.stability(study),
        dc.place_inverters(study, 1, 0.02, candidates=[15]),
        dc.hosting_capacity(study, buses=[14]),
    ]
    return {type(result): result for result in made}


def test_every_public_result_has_a_plot():
    public = [getattr(dc, name) for name in dc.__all__]
    assert {each for each in public if isinstance(each, type) and issubclass(each, Result)} == set(
        VIEWS
    )


@pytest.mark.filterwarnings("error")
def test_every_view_draws_on_the_given_axes_with_awkward_names(results):
    for kind_of_result, result in results.items():
        for kind in VIEWS[kind_of_result]:

            def plot(ax, result=result, kind=kind):
                assert result.plot(ax, kind=kind) is ax
                assert (ax.has_data() or ax.texts) and ax.get_title("left")

            # Strict XML has no place for control characters, and a bad formula raises.
            ET.fromstring(picture(plot, "svg", margins=(1, 1, 1, 1)))
    assert not pyplot.get_fignums()


def test_dollar_signs_in_a_name_are_shown_as_they_are():
    svg = picture(village.study("$x^2$ and $\\oops{$").plot, "svg")
    assert "$x^2$ and $\\oops{$" in "".join(ET.fromstring(svg).itertext())


def test_without_axes_a_plot_makes_its_own():
    ax = village.comparison().plot()
    ax.figure.savefig(io.BytesIO())
    assert pyplot.get_fignums() == [ax.figure.number]
    pyplot.close(ax.figure)


def test_a_wrong_kind_lists_the_views():
    with pytest.raises(dc.InputError, match="'year'.*Did you mean 'map'"):
        village.comparison().plot(kind="maps")
    with pytest.raises(dc.InputError, match="kind='map'"):
        village.comparison().plot("map")
    assert not pyplot.get_fignums()


def test_the_band_stands_over_its_bus_along_the_feeders():
    certificate = village.comparison().certificates["droop", "settled"]
    ax = drawn(certificate)
    buses = [int(tick.get_text()) for tick in ax.get_xticklabels()]
    assert buses == [10, 11, 21, 22, 12, 15, 13, 14]
    shape = ax.collections[0].get_paths()[0]
    for at, (low, high) in enumerate(certificate.bus.loc[buses, ["vm_min_pu", "vm_max_pu"]].values):
        probes = [(at, low - 1e-6), (at, low + 1e-6), (at, high - 1e-6), (at, high + 1e-6)]
        assert shape.contains_points(probes).tolist() == [False, True, True, False]


def test_each_bus_has_its_own_limits_drawn_and_the_head_none():
    limits = pd.DataFrame({"min_vm_pu": [0.97], "max_vm_pu": [1.03]}, index=[14])
    ax = drawn(dc.certify(village.study(limits_pu=limits)))
    buses = [int(tick.get_text()) for tick in ax.get_xticklabels()]
    upper = dict(zip(buses, line(ax, "limits").get_ydata()[::2], strict=True))
    assert (upper[14], upper[13]) == (1.03, 1.1) and np.isnan(upper[10])


def test_a_plan_shows_the_overload_beside_the_loading_under_its_measure():
    plan = plans.curtailing()
    ax = drawn(plan)
    assert ax.get_yticklabels()[0].get_text().startswith("trafo 0")
    widths = [bars[0].get_width() for bars in ax.containers]
    assert widths == [
        c.branch.loading_max_percent["trafo", 0] for c in (plan.today, plan.certificate)
    ]
    assert widths[0] > 100 >= widths[1]


@pytest.mark.parametrize("geodata", [True, False])
def test_a_tie_is_drawn_between_its_two_buses(geodata):
    net = village.village(geodata=geodata)
    pp.create_line(net, 15, 22, 0.1, "NAYY 4x150 SE")
    study = dc.Study.from_net(net)
    grid, places = case_of(study).grid, positions(study)
    bus_at = {
        tuple(places.xy[node]): bus for bus, node in zip(grid.bus, grid.bus_node, strict=True)
    }
    wires = {frozenset(bus_at[tuple(end)] for end in wire[[0, -1]]) for wire in places.wires}
    assert wires == {
        frozenset(ends) for ends in [(10, 11), *net.line[["from_bus", "to_bus"]].values]
    }
    assert line(drawn(study), "closes a loop")


def test_held_and_regulated_buses_show_along_the_feeders_and_on_the_map():
    study = dc.Study.from_net(net := town(), profiles=village.day(net))
    certificate = dc.certify(study)
    ax = drawn(certificate)
    buses = [int(tick.get_text()) for tick in ax.get_xticklabels()]
    for label, bus in (("held voltage", 15), ("tap-regulated", 11)):
        assert line(ax, label).get_xdata().tolist() == [buses.index(bus)]
        assert line(drawn(study), label).get_xydata().tolist() == [[bus % 10 * 100, 100]]
    # The generator's band has no width, so only an outline can show it.
    assert np.ptp(certificate.bus.loc[15, ["vm_min_pu", "vm_max_pu"]]) == 0
    assert ax.collections[0].get_linewidth()[0] > 0 and "loops drawn open" in ax.get_xlabel()
    simulation = dc.simulate(study)
    shown = line(drawn(simulation, "taps"), "trafo 0").get_ydata()[::2]
    assert shown.tolist() == simulation.tap_pos["trafo", 0].tolist()


def test_a_notebook_shows_control_characters_as_escapes():
    shown = village.comparison().study._repr_html_()  # noqa: SLF001
    assert "\x1b" not in shown and shown.count("\\x1b") > 1


def test_a_spike_at_one_of_5000_buses_stays_visible():
    axis = FeederAxis(np.arange(5000), np.zeros(5000))
    voltage = pd.Series(np.ones(5000))
    voltage[1234] = 1.2
    x, _, high = axis.steps(voltage, voltage)
    left, right = x[high == 1.2]
    assert left < 1234 < right and right - left > 5000 / 400


def test_the_year_shows_the_extremes_of_the_time_series():
    study = village.study(head_pu=1.04, buses=[13, 14])
    ax = drawn(dc.validate(dc.certify(study)), "year")
    vm = dc.simulate(study).vm_pu
    assert ax.lines[0].get_ydata()[::2] == pytest.approx(vm.min(axis=1).to_numpy())
    assert ax.lines[1].get_ydata()[::2] == pytest.approx(vm.max(axis=1).to_numpy())


def test_a_long_series_keeps_its_peak_and_marks_steps_without_a_solution(results):
    vm = pd.DataFrame(np.ones((35_136, 2)))
    vm.iloc[20_001, 1], vm.iloc[777] = 1.07, np.nan
    ax = drawn(replace(results[dc.Simulation], vm_pu=vm))
    assert line(ax, "local droop").get_ydata().max() == 1.07
    (marked,) = line(ax, "no solution").get_xdata()
    assert 0 <= 777 - marked < 96


def test_the_map_is_red_exactly_beyond_the_limits():
    certificate = village.comparison().certificates["none", "settled"]
    dots = drawn(certificate, "map").collections[0]
    red = (dots.to_rgba(dots.get_array()) == colors.to_rgba(style.ALARM)).all(axis=1)
    beyond = certificate.bus.index[certificate.bus.margin_pu < 0]
    assert len(beyond)
    assert {(x, y) for x, y in dots.get_offsets()[red]} == {
        (bus % 10 * 100, bus // 10 * 100) for bus in beyond
    }


@pytest.mark.parametrize("geo", [None, "not json", '{"coordinates": [1, 1]}', '{"a": 1}', "[]"])
def test_without_usable_geodata_the_map_is_a_diagram(geo):
    net = village.village()
    net.bus["geo"] = geo
    study = dc.Study.from_net(net)
    places, parent = positions(study), case_of(study).grid.parent
    assert not places.geographic
    assert len(np.unique(places.xy, axis=0)) == len(net.bus)
    assert (places.xy[1:, 1] < places.xy[parent[1:], 1]).all()


def test_a_bus_without_geodata_sits_on_its_parent():
    net = village.village()
    net.bus.loc[14, "geo"] = None
    study = dc.Study.from_net(net)
    assert positions(study).xy[case_of(study).grid.nodes(np.array([14]))].tolist() == [[300, 100]]


@pytest.mark.filterwarnings("error::RuntimeWarning", "error:.*:UserWarning:pp_droopcert._reports")
def test_a_lone_bus_without_inverters_can_be_drawn():
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 0.4))
    pp.create_load(net, 0, 0.01)
    study = dc.Study.from_net(net)
    validation = dc.validate(dc.certify(study))
    explanation = validation.certificate.explain()
    for result in (study, validation, explanation, dc.simulate(study), dc.stability(study)):
        for kind in VIEWS[type(result)]:
            assert drawn(result, kind).get_title("left")
