"""Values by row of `grid.branches`, as a table by the net's own (table, index)."""

import numpy as np
import pandas as pd

from pp_droopcert._model.arrays import Bools, Floats, Ints
from pp_droopcert._model.checks import is_whole
from pp_droopcert._model.grid import Branches
from pp_droopcert._verbs.certify.labels import BranchKey, name_of
from pp_droopcert._verbs.study import Study, case_of
from pp_droopcert.errors import InputError


def rated(branches: Branches) -> Bools:
    return np.isfinite(branches.rating_near) | np.isfinite(branches.rating_far)


def key_of(branches: Branches, row: int) -> BranchKey:
    return branches.table[row], int(branches.index[row])


def branch_table(study: Study, loading: Floats) -> pd.DataFrame:
    """The windings of a three-winding transformer share a row, with the largest loading."""
    case = case_of(study)
    branches = case.grid.branches
    columns = {
        "table": pd.Series(branches.table, dtype=object),
        "index": branches.index,
        "loading_max_percent": np.where(rated(branches), 100 * loading, np.nan),
        "limit_percent": 100 * case.limits.loading,
    }
    table = pd.DataFrame(columns).groupby(["table", "index"]).max()
    table["name"] = pd.Series([name_of(study, *key) for key in table.index], table.index, object)
    return table


def rows_of(branches: Branches, key: object) -> Ints:
    """The rated rows behind a public call's `branch` argument."""
    if not (isinstance(key, tuple | list) and len(key) == 2 and is_whole(key[1])):
        raise InputError(f"branch must be a pair (table, index), such as ('line', 3), not {key!r}.")
    own = np.array([key_of(branches, row) == tuple(key) for row in range(len(branches.node))], bool)
    if not own.any():
        raise InputError(f"{key[0]} {key[1]} is not among the branches of the certificate.")
    if not (own & rated(branches)).any():
        raise InputError(f"{key[0]} {key[1]} has no rating, and so no loading.")
    return np.flatnonzero(own & rated(branches))
