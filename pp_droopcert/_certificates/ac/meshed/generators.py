"""The reactive power that generators need to hold their voltage."""

from functools import reduce

import numpy as np

from pp_droopcert._certificates.band import Band
from pp_droopcert._model.interval import Interval


def reactive_power(band: Band) -> Interval:
    """In Mvar by node of `mesh.gen`, over all that an AC band covers."""
    found = []
    for part in band.parts:
        grid = part.loop.case.grid
        found.append(part.ranges.at(3 * grid.size + np.arange(len(grid.mesh.gen))))
    return reduce(Interval.hull, found)
