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
# With one slack per island and no `gen`, none of these moves the solution.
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


def modelled_options(options: dict[str, Any]) -> dict[str, Any]:
    """Those that shape the grid itself."""
    return {key: value for key, value in options.items() if key in _MODELLED}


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


def option_warnings(options: dict[str, Any]) -> list[str]:
    found = []
    if unknown := set(options) - _MODELLED - _SOLVER_ONLY - _CHECKED:
        found.append(f"{listed(sorted(map(str, unknown)))} is not known, and is ignored.")
    if options.get("trafo_loading", "current") != "current":
        found.append(
            "trafo_loading rates transformers by power, but loadings are proved by current. By "
            "power they are about vm_pu times as high: lower max_loading_percent by that factor."
        )
    return [f"user_pf_options: {text}" for text in found]
