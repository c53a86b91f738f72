"""Every public name. Whatever is listed here is kept for good."""

import pp_droopcert._reports.plots.views  # noqa: F401 (registers the plot of each result)
from pp_droopcert._files.profiles import read_profiles
from pp_droopcert._files.sources import read_net
from pp_droopcert._model.curve import Curve
from pp_droopcert._pandapower.extension import extend_feeders, extend_profiles
from pp_droopcert._pandapower.pv import add_pv
from pp_droopcert._planning.comparison.compare import Comparison, compare
from pp_droopcert._planning.hosting.capacity import HostingCapacity
from pp_droopcert._planning.hosting.hosting_capacity import hosting_capacity
from pp_droopcert._planning.placement import Placement, place_inverters
from pp_droopcert._planning.recommendation.recommend import recommend
from pp_droopcert._planning.recommendation.recommendation import Recommendation
from pp_droopcert._reports.files import write_report
from pp_droopcert._sweep.sweep import sweep
from pp_droopcert._verbs.apply import apply
from pp_droopcert._verbs.certify.certificate import Certificate
from pp_droopcert._verbs.certify.certify import certify
from pp_droopcert._verbs.certify.explanation import Explanation
from pp_droopcert._verbs.certify.witness import BranchWitness, Witness
from pp_droopcert._verbs.controller import Controller
from pp_droopcert._verbs.export import export
from pp_droopcert._verbs.simulate.simulate import Simulation, simulate
from pp_droopcert._verbs.simulate.transient import Transient, transient
from pp_droopcert._verbs.stability import Stability, stability
from pp_droopcert._verbs.study import Study
from pp_droopcert._verbs.synthesize.design import Design
from pp_droopcert._verbs.synthesize.synthesize import synthesize
from pp_droopcert._verbs.validate.validate import validate
from pp_droopcert._verbs.validate.validation import Validation
from pp_droopcert.errors import (
    DroopCertError,
    DroopCertWarning,
    Infeasible,
    InputError,
    NoCertificate,
)

__all__ = [
    "BranchWitness",
    "Certificate",
    "Comparison",
    "Controller",
    "Curve",
    "Design",
    "DroopCertError",
    "DroopCertWarning",
    "Explanation",
    "HostingCapacity",
    "Infeasible",
    "InputError",
    "NoCertificate",
    "Placement",
    "Recommendation",
    "Simulation",
    "Stability",
    "Study",
    "Transient",
    "Validation",
    "Witness",
    "add_pv",
    "apply",
    "certify",
    "compare",
    "export",
    "extend_feeders",
    "extend_profiles",
    "hosting_capacity",
    "place_inverters",
    "read_net",
    "recommend",
    "read_profiles",
    "simulate",
    "stability",
    "sweep",
    "synthesize",
    "transient",
    "validate",
    "write_report",
]
