"""`net.user_pf_options`, which changes what `runpp` solves."""

from typing import Any

import numpy as np

from pp_droopcert._model.checks import listed
from pp_droopcert._pandapower.net.scope import Scope
from pp_droopcert._pandapower.net.tables import named
from pp_droopcert._pandapower.net.values import column_of

_MODELLED = {
    "calculate_voltage_angles",
    "consider_line_temperature",
    "neglect_open_switch_branches",
    "switch_rx_ratio",
    "trafo3w_losses",
    "trafo_model",
    "voltage_depend_loads",
}
# None of these moves the solution, but for `distributed_slack`, which `holder_faults` checks.
_SOLVER_ONLY = {
    "algorithm",
    "check_connectivity",
    "copy_constraints_to_ppc",
    "delta",
    "delta_q",
    "distributed_slack",
    "init",
    "init_results",
    "init_va_degree",
    "init_vm_pu",
    "lightsim2grid",
    "max_iteration",
    "numba",
    "only_v_results",
    "permc_spec",
    "recycle",
    "run_control",
    "tdpf_delay_s",
    "tdpf_update_r_theta",
    "tolerance_mva",
    "use_umfpack",
    "v_debug",
}
_CHECKED = {"tdpf", "ac", "mode", "enforce_p_lims", "enforce_q_lims", "trafo_loading"}
_ANGLES = {
    "trafo": ("shift_degree", "tap_step_degree"),
    "trafo3w": ("shift_mv_degree", "shift_lv_degree", "tap_step_degree"),
    "ext_grid": ("va_degree",),
}


def modelled_options(options: dict[str, Any]) -> dict[str, Any]:
    """Those that shape the grid itself."""
    return {key: value for key, value in options.items() if key in _MODELLED}


def enforces_q_limits(net: Any) -> bool:
    return bool((net.get("user_pf_options") or {}).get("enforce_q_lims"))


def option_faults(net: Any, options: dict[str, Any], scope: Scope) -> list[str]:
    faults = []
    if options.get("tdpf"):
        faults.append("tdpf makes each line's resistance depend on its current")
    if not options.get("ac", True) or options.get("mode", "pf") != "pf":
        faults.append("ac or mode asks for something other than a balanced AC power flow")
    algorithm = options.get("algorithm", "nr")
    circuit = scope.circuit
    varying = circuit.zip_p[scope.kept].any() or circuit.zip_q[scope.kept].any()
    if varying and algorithm not in ("nr", "iwamoto_nr", "bfsw"):
        faults.append(f"algorithm {algorithm!r} does not support the voltage-dependent loads")
    if options.get("enforce_p_lims"):
        limits = [column_of(net.sgen, name) for name in ("min_p_mw", "max_p_mw")]
        if (rows := np.isfinite(limits).any(axis=0) & scope.holds(net, "sgen")).any():
            faults.append(
                f"enforce_p_lims clips the power of {named('sgen', net.sgen.index[rows])}"
            )
    return [f"user_pf_options: {fault}" for fault in faults]


def option_warnings(net: Any, options: dict[str, Any], scope: Scope) -> list[str]:
    found = []
    if unknown := set(options) - _MODELLED - _SOLVER_ONLY - _CHECKED:
        found.append(f"{listed(sorted(map(str, unknown)))} is not known, and is ignored.")
    if options.get("trafo_loading", "current") != "current":
        found.append(
            "trafo_loading rates transformers by power, but loadings are proved by current. By "
            "power they are about vm_pu times as high: lower max_loading_percent by that factor."
        )
    if not options.get("calculate_voltage_angles", True) and _angles_matter(net, scope):
        found.append(
            "calculate_voltage_angles=False drops the phase shifts and the slacks' angles, and so "
            "does this study. Where they differ along a loop, a real grid carries more current."
        )
    return [f"user_pf_options: {text}" for text in found]


def _angles_matter(net: Any, scope: Scope) -> bool:
    """Whether power has two ways to a bus, and the net states any angle."""
    looped = scope.kept_branches.sum() > scope.kept.sum() - len(scope.source_bus)
    angles = (column_of(net[table], name) for table, names in _ANGLES.items() for name in names)
    return bool(looped) and any((np.abs(each) > 0).any() for each in angles)
