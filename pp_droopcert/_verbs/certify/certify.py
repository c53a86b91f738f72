"""The verb that proves a band."""

import warnings
from enum import Enum

import pandas as pd

from pp_droopcert import _progress
from pp_droopcert._analysis.extremes import Search
from pp_droopcert._analysis.witness_search import guide
from pp_droopcert._certificates.ac.formulation import Diverges
from pp_droopcert._certificates.ac.meshed.generators import reactive_power
from pp_droopcert._certificates.ac.narrowing import narrowing_advice
from pp_droopcert._certificates.ac.proof import prove
from pp_droopcert._certificates.band import Band
from pp_droopcert._certificates.lossless.proof import LosslessProof, prove_lossless
from pp_droopcert._certificates.stability import steepness_warning
from pp_droopcert._limits import MAX_TABLE_CELLS
from pp_droopcert._model.checks import choice, positive
from pp_droopcert._model.law import Law
from pp_droopcert._pandapower.net.holders import gens_beyond_limits
from pp_droopcert._verbs.certify.assumptions import CONTINUED, assumptions, gap_sentence
from pp_droopcert._verbs.certify.bus_table import bus_table
from pp_droopcert._verbs.certify.certificate import AC_METHODS, Certificate, caveats_of
from pp_droopcert._verbs.certify.taps import tap_caveats
from pp_droopcert._verbs.certify.words import control
from pp_droopcert._verbs.controller import Controller, resolve
from pp_droopcert._verbs.study import Study, case_of, snapshot_of, study_case
from pp_droopcert._verbs.study_tables import inverter_labels
from pp_droopcert.errors import DroopCertWarning, InputError, NoCertificate

METHODS = (*AC_METHODS, "heterogeneous", "homogeneous")


class Effort(Enum):
    """How far an AC band is tightened."""

    LEAST = "not at all"
    VERDICT = "until it keeps the limits, or an AC point passes one"
    USUAL = "wherever it is loose"


def certify(
    study: Study,
    controller: str | Controller = "droop",
    method: str = "settled",
    *,
    fallback: bool = False,
    gap_pu: float | None = None,
) -> Certificate:
    """Prove a voltage band for every monitored bus, and a loading for every branch.

    Both hold over the study's whole envelope.

    Args:
        study: the grid, its envelope and its limits.
        controller: "none", "droop" or a `Controller`.
        method: "settled" (every steady state, in AC), "all_time" (every instant, in AC), or one of
            the paper's lossless bounds, "heterogeneous" and "homogeneous".
        fallback: whether the band must also hold while any links or signals are lost.
        gap_pu: tighten a settled band until every bound is within so many pu of an AC point, or a
            fixed budget of work ends. The result says which, and warns in the second case.

    Returns:
        The band in pu, and the loadings, with verdicts and assumptions. They may cross the limits.

    Raises:
        InputError: for a bad argument, or a controller that does not fit the study.
        NoCertificate: where no band can be proved.
    """
    study_case(study, "certify", phases=True)
    choice("method", method, METHODS)
    if fallback and method not in AC_METHODS:
        raise InputError("fallback needs method 'settled' or 'all_time'.")
    if gap_pu is not None:
        gap_pu = positive("gap_pu", gap_pu)
        if method != "settled" or fallback:
            raise InputError("gap_pu needs method 'settled', without fallback.")
    controller, law = resolve(study, controller)
    try:
        certificate = proved(study, controller, law, method, fallback=bool(fallback), gap_pu=gap_pu)
    except Diverges as error:
        advice = narrowing_advice(case_of(study), law, method == "settled", bool(fallback))
        raise NoCertificate(f"{error} {advice}") from None
    warn_of_caveats(certificate)
    return certificate


def proved(
    study: Study,
    controller: Controller,
    law: Law,
    method: str = "settled",
    *,
    fallback: bool = False,
    effort: Effort = Effort.USUAL,
    gap_pu: float | None = None,
) -> Certificate:
    """`certify` for checked arguments, without its warnings."""
    case = case_of(study)
    _progress.report(f"Certifying {control(controller.kind, law)}, {method.replace('_', ' ')}")
    search = Search(case, law, settled=method == "settled", fallback=fallback)
    if method in AC_METHODS:
        band = prove(
            case,
            law,
            settled=search.settled,
            fallback=fallback,
            guide=None if effort is Effort.LEAST else guide(case, law, search.notice),
            until_within_limits=effort is Effort.VERDICT,
            gap_pu=gap_pu,
        )
        bus, shares = bus_table(study, band), None
    else:
        proof = prove_lossless(case, law, method)
        band, (columns, shares) = proof.band, _lossless_tables(study, proof)
        bus = bus_table(study, band).join(columns)
    caveats = _caveats(study, law, band, method)
    remarks: tuple[str, ...] = ()
    if gap_pu is not None and band.gap_pu is not None:
        remarks = (gap_sentence(gap_pu, band.gap_pu),)
        if band.gap_pu > gap_pu:
            caveats, remarks = (*remarks, *caveats), ()
    notes = (*assumptions(study, law, method, fallback, caveats), *remarks)
    tables = bus, _inverter_table(study, law, band), shares
    public = study, controller, method, fallback, *tables, notes
    return Certificate(*public, law, band, search, caveats, remarks, gap_pu)


def _caveats(study: Study, law: Law, band: Band, method: str) -> tuple[str, ...]:
    case = case_of(study)
    found = [steepness_warning(case, law), CONTINUED if band.continued else None]
    if len(case.grid.mesh.gen):
        found += gens_beyond_limits(snapshot_of(study).net, case, reactive_power(band))
    return tuple(filter(None, [*found, *tap_caveats(case.taps, band, method)]))


def warn_of_caveats(certificate: Certificate) -> None:
    """To the caller of the public call that calls this."""
    for caveat in caveats_of(certificate):
        warnings.warn(caveat, DroopCertWarning, stacklevel=3)


def _inverter_table(study: Study, law: Law, band: Band) -> pd.DataFrame:
    inverters = case_of(study).inverters
    columns = {
        "bus": inverters.bus,
        "state_min_mvar": band.z_low,
        "state_max_mvar": band.z_high,
        "q_min_mvar": band.q_low,
        "q_max_mvar": band.q_high,
        "reserve_mvar": law.reserve,
    }
    return pd.DataFrame(columns, inverter_labels(case_of(study)))


def _lossless_tables(study: Study, proof: LosslessProof) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The bound on |1 − vm_pu²| with its three parts, and its shares inverter by inverter.

    Where buses × inverters is too large a table, the inverters share one column.
    """
    case = case_of(study)
    nodes, index = case.bus_node, pd.Index(case.bus, name="bus")
    parts = {"head": proof.head, "disturbance": proof.disturbance, "inverters": proof.inverters}
    shares = pd.DataFrame({name: part[nodes] for name, part in parts.items()}, index)
    columns = shares.add_suffix("_pu2")
    columns.insert(0, "bound_pu2", proof.bound[nodes])
    if len(nodes) * case.inverters.size <= MAX_TABLE_CELLS:
        names = [f"sgen {sgen}" for sgen in case.inverters.index]
        each = pd.DataFrame(proof.inverter_shares(case, nodes), index, names)
        shares = pd.concat([shares.drop(columns="inverters"), each], axis=1)
    return columns, shares
