"""A lossless proof as tables by monitored bus."""

import pandas as pd

from pp_droopcert._certificates.lossless.proof import LosslessProof
from pp_droopcert._limits import MAX_TABLE_CELLS
from pp_droopcert._verbs.study import Study, case_of


def lossless_tables(study: Study, proof: LosslessProof) -> tuple[pd.DataFrame, pd.DataFrame]:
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
