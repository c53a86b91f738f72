"""The limits that a certificate does not keep, and what AC shows of each."""

import numpy as np
import pandas as pd

from pp_droopcert._analysis.relief import Breaches
from pp_droopcert._model.arrays import Bools, Floats
from pp_droopcert._model.interval import Side
from pp_droopcert._planning.recommendation.options import bounds, breaches
from pp_droopcert._verbs.certify.certificate import Certificate, law_of, margins_of
from pp_droopcert._verbs.certify.labels import name_of
from pp_droopcert._verbs.study import case_of

_MOST_WITNESSES = 32
_COLUMNS = {
    **dict.fromkeys(["table", "index", "name", "unit"], "object"),
    "index": "int64",
    **dict.fromkeys(["bound", "limit", "reached"], "float64"),
    **dict.fromkeys(["shown", "curtailment_helps"], "bool"),
}


def failure_table(certificate: Certificate) -> pd.DataFrame:
    """Branches and then buses, each with the worst first."""
    rows = []
    if not certificate.safe:
        found = breaches(case_of(certificate.study), law_of(certificate), certificate)
        found = found.with_witnesses(_MOST_WITNESSES)
        reached, helps = found.reached, ~found.despite_curtailment()
        rows = [
            *_branches(certificate, found, reached, helps),
            *_buses(certificate, found, reached, helps),
        ]
    return pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)


def _branches(
    certificate: Certificate, found: Breaches, reached: Floats, helps: Bools
) -> list[tuple]:
    branches, limits = found.case.grid.branches, found.targets.limits(found.case)
    proved, first = bounds(found.targets, certificate), len(found.targets.nodes)
    rows: dict[tuple, tuple] = {}
    for at in first + np.argsort((limits - proved)[first:], kind="stable"):
        row = found.targets.rows[at - first]
        key = branches.table[row], branches.index[row]
        figures = 100 * proved[at], 100 * limits[at], 100 * reached[at], reached[at] > limits[at]
        rows.setdefault(key, (*key, name_of(certificate.study, *key), "%", *figures, helps[at]))
    return list(rows.values())


def _buses(certificate: Certificate, found: Breaches, reached: Floats, helps: Bools) -> list[tuple]:
    """With three phases, each bus has the row of its worst one."""
    case, targets, margins = found.case, found.targets, margins_of(certificate)
    rows: dict[tuple, tuple] = {}
    position = {key: at for at, key in enumerate(zip(targets.nodes, targets.signs, strict=True))}
    proved = bounds(targets, certificate)
    for flat in np.argsort(margins, None, "stable")[: (margins < 0).sum()]:
        side, bus = Side(flat // len(case.bus)), flat % len(case.bus)
        at, limit = position[case.bus_node[bus], side.sign], case.limits.vm.end(side)[bus]
        figures = abs(proved[at]), limit, abs(reached[at]), reached[at] > side.sign * limit
        name = name_of(certificate.study, "bus", case.bus[bus])
        row = "bus", case.bus[bus], name, "pu", *figures, helps[at]
        rows.setdefault((case.bus[bus], side), row)
    return list(rows.values())
