"""What a study does with each column of each element table, and with each controller class.

A test fails when pandapower gains an entry that is missing here.
"""

from enum import Enum


class Treatment(Enum):
    MODELLED = "modelled"
    NO_EFFECT = "no effect"
    """On a balanced power flow, or on what the element can do."""
    NAMED = "named"
    """In a note, where it says that the grid may do more than the study covers."""
    REFUSED = "refused"


MODELLED, NO_EFFECT, NAMED, REFUSED = Treatment

_TAP = "tap_side tap_neutral tap_pos tap_step_percent tap_step_degree tap_changer_type"
_TAP_TABLE = "tap_dependency_table id_characteristic_table"
_POWER = "bus in_service scaling p_mw q_mvar"
_PHASES = "p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar"
_P_RANGE, _Q_RANGE = "min_p_mw max_p_mw", "min_q_mvar max_q_mvar"
_Q_TABLE = "id_q_capability_characteristic reactive_capability_curve curve_style"
_ASYMMETRIC = {
    MODELLED: "bus in_service scaling",
    NAMED: _PHASES,
    NO_EFFECT: "name type sn_mva sn_a_mva sn_b_mva sn_c_mva",
}
_FACTS = "name in_service controllable"
_CONVERTER = f"{_FACTS} bus r_ohm x_ohm r_dc_ohm pl_dc_mw"
_CONVERTER_MODES = "control_mode_ac control_value_ac control_mode_dc control_value_dc"
_THYRISTOR = "x_l_ohm x_cvar_ohm thyristor_firing_angle_degree min_angle_degree max_angle_degree"
_WEATHER = """wind_speed_m_per_s wind_angle_degree conductor_outer_diameter_m
    air_temperature_degree_celsius reference_temperature_degree_celsius solar_radiation_w_per_sq_m
    solar_absorptivity emissivity r_theta_kelvin_per_mw mc_joule_per_m_k tdpf"""

_COLUMNS: dict[str, dict[Treatment, str]] = {
    "bus": {MODELLED: "vn_kv in_service min_vm_pu max_vm_pu", NO_EFFECT: "name type zone geo"},
    "ext_grid": {
        MODELLED: "bus in_service vm_pu va_degree",
        NO_EFFECT: f"""name slack_weight controllable {_P_RANGE} {_Q_RANGE} s_sc_max_mva
            s_sc_min_mva rx_max rx_min r0x0_max x0x_max""",
    },
    "line": {
        MODELLED: """from_bus to_bus in_service length_km r_ohm_per_km x_ohm_per_km c_nf_per_km
            g_us_per_km parallel max_i_ka df max_loading_percent alpha""",
        NAMED: "temperature_degree_celsius",
        # The weather counts only with the option `tdpf`, which is refused.
        NO_EFFECT: f"""name std_type type geo endtemp_degree r0_ohm_per_km x0_ohm_per_km
            c0_nf_per_km g0_us_per_km {_WEATHER}""",
    },
    "trafo": {
        MODELLED: f"""hv_bus lv_bus in_service sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent
            pfe_kw i0_percent shift_degree parallel df max_loading_percent {_TAP} {_TAP_TABLE}
            {_TAP.replace("tap_", "tap2_")} tap_min tap_max
            leakage_resistance_ratio_hv leakage_reactance_ratio_hv""",
        NAMED: "oltc",
        NO_EFFECT: """name std_type tap2_min tap2_max vector_group vk0_percent vkr0_percent
            mag0_percent mag0_rx si0_hv_partial xn_ohm rn_ohm pt_percent power_station_unit""",
    },
    "trafo3w": {
        MODELLED: f"""hv_bus mv_bus lv_bus in_service sn_hv_mva sn_mv_mva sn_lv_mva vn_hv_kv
            vn_mv_kv vn_lv_kv vk_hv_percent vk_mv_percent vk_lv_percent vkr_hv_percent
            vkr_mv_percent vkr_lv_percent pfe_kw i0_percent shift_mv_degree shift_lv_degree
            max_loading_percent {_TAP} {_TAP_TABLE} tap_at_star_point tap_min tap_max""",
        NO_EFFECT: """name std_type vector_group vk0_x vkr0_x vk0_hv_percent vk0_mv_percent
            vk0_lv_percent vkr0_hv_percent vkr0_mv_percent vkr0_lv_percent""",
    },
    "impedance": {
        MODELLED: """from_bus to_bus in_service sn_mva rft_pu xft_pu rtf_pu xtf_pu gf_pu bf_pu
            gt_pu bt_pu""",
        NO_EFFECT: "name rft0_pu xft0_pu rtf0_pu xtf0_pu gf0_pu bf0_pu gt0_pu bt0_pu",
    },
    "switch": {MODELLED: "bus element et closed z_ohm", NAMED: "in_ka", NO_EFFECT: "name type"},
    "shunt": {
        MODELLED: """bus in_service p_mw q_mvar vn_kv step step_dependency_table
            id_characteristic_table""",
        NAMED: "max_step",
        NO_EFFECT: "name",
    },
    "load": {
        MODELLED: f"""{_POWER} const_z_p_percent const_i_p_percent const_z_q_percent
            const_i_q_percent""",
        NAMED: f"controllable {_P_RANGE} {_Q_RANGE}",
        NO_EFFECT: "name type zone sn_mva",
    },
    "sgen": {
        MODELLED: f"{_POWER} sn_mva {_Q_RANGE} {_Q_TABLE}",
        NAMED: f"controllable {_P_RANGE}",
        NO_EFFECT: "name type current_source k rx generator_type lrc_pu max_ik_ka kappa",
    },
    "storage": {
        MODELLED: f"{_POWER} sn_mva {_P_RANGE}",
        NAMED: f"controllable {_Q_RANGE}",
        # Whatever its charge is now, a battery is full at some time and empty at another.
        NO_EFFECT: "name type soc_percent min_e_mwh max_e_mwh",
    },
    "motor": {
        MODELLED: "bus in_service scaling pn_mech_mw loading_percent cos_phi efficiency_percent",
        NO_EFFECT: "name cos_phi_n efficiency_n_percent lrc_pu rx vn_kv",
    },
    "ward": {MODELLED: "bus in_service ps_mw qs_mvar pz_mw qz_mvar", NO_EFFECT: "name"},
    "asymmetric_load": _ASYMMETRIC,
    "asymmetric_sgen": _ASYMMETRIC | {NO_EFFECT: f"{_ASYMMETRIC[NO_EFFECT]} current_source"},
    "gen": {
        MODELLED: "bus in_service slack p_mw vm_pu scaling",
        NAMED: f"controllable {_P_RANGE} {_Q_RANGE} {_Q_TABLE}",
        NO_EFFECT: """name type sn_mva slack_weight min_vm_pu max_vm_pu vn_kv xdss_pu rdss_ohm
            cos_phi pg_percent power_station_trafo""",
    },
    "xward": {
        MODELLED: "bus in_service ps_mw qs_mvar pz_mw qz_mvar r_ohm x_ohm vm_pu",
        NO_EFFECT: "name slack_weight",
    },
    "dcline": {
        REFUSED: f"""name in_service from_bus to_bus p_mw loss_percent loss_mw vm_from_pu vm_to_pu
            {_P_RANGE} min_q_from_mvar max_q_from_mvar min_q_to_mvar max_q_to_mvar"""
    },
    "svc": {REFUSED: f"{_FACTS} {_THYRISTOR} bus set_vm_pu"},
    "tcsc": {REFUSED: f"{_FACTS} {_THYRISTOR} from_bus to_bus set_p_to_mw"},
    "ssc": {REFUSED: f"{_FACTS} bus r_ohm x_ohm set_vm_pu vm_internal_pu va_internal_degree"},
    "vsc": {REFUSED: f"{_CONVERTER} {_CONVERTER_MODES} bus_dc ref_bus"},
    "vsc_stacked": {REFUSED: f"{_CONVERTER} {_CONVERTER_MODES} bus_dc_plus bus_dc_minus"},
    "vsc_bipolar": {
        REFUSED: f"""{_CONVERTER} bus_dc_plus bus_dc_minus control_mode control_value_1
            control_value_2"""
    },
    # A DC grid reaches the AC grid only through a converter, which is refused.
    "bus_dc": {NO_EFFECT: "name in_service vn_kv type zone geo min_vm_pu max_vm_pu"},
    "line_dc": {
        NO_EFFECT: f"""name in_service std_type type geo from_bus_dc to_bus_dc length_km
            r_ohm_per_km g_us_per_km max_i_ka df parallel max_loading_percent alpha
            temperature_degree_celsius {_WEATHER}"""
    },
    "load_dc": {NO_EFFECT: "name in_service bus_dc p_dc_mw scaling type zone controllable"},
    "source_dc": {NO_EFFECT: "name in_service bus_dc vm_pu type"},
    "controller": {MODELLED: "object in_service order level", NO_EFFECT: "initial_run recycle"},
    "group": {NO_EFFECT: "name element_type element_index reference_column"},
    "measurement": {
        NO_EFFECT: """name measurement_type element_type element bus side value std_dev
            check_existing"""
    },
    "pwl_cost": {NO_EFFECT: "power_type element et points"},
    "poly_cost": {
        NO_EFFECT: """element et cp0_eur cp1_eur_per_mw cp2_eur_per_mw2 cq0_eur cq1_eur_per_mvar
            cq2_eur_per_mvar2 redispatch_up_eur_per_mw redispatch_down_eur_per_mw"""
    },
}
COLUMNS = {
    table: {name: treatment for treatment, names in groups.items() for name in names.split()}
    for table, groups in _COLUMNS.items()
}

CONTROLLERS: dict[str, tuple[Treatment, str]] = {
    "ConstControl": (MODELLED, "feeds a time series"),
    "DERController": (MODELLED, "runs an inverter"),
    "DiscreteTapControl": (MODELLED, "moves a tap"),
    "ContinuousTapControl": (MODELLED, "moves a tap"),
    "TrafoController": (REFUSED, "moves a tap by a rule of its own"),
    "VmSetTapControl": (REFUSED, "moves a tap controller's set point with the power"),
    "TapDependentImpedance": (REFUSED, "changes an impedance with the tap"),
    "CharacteristicControl": (REFUSED, "sets one value of the net from another"),
    "ShuntController": (REFUSED, "switches a shunt"),
    "DiscreteShuntController": (REFUSED, "switches a shunt"),
    "PQController": (REFUSED, "sets powers by a rule of its own"),
    "BinarySearchControl": (REFUSED, "steers a station to a set point"),
    "DroopControl": (REFUSED, "moves a station's set point"),
    "VDroopControl_local": (REFUSED, "moves a station's set point"),
    "DmrControl": (REFUSED, "acts on a DC line"),
}
"""pandapower's own classes, and what each does. Any other class is refused."""
