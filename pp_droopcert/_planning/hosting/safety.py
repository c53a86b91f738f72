"""The size up to which both the voltage limits and the loading limits are proved."""

from dataclasses import dataclass

import numpy as np

from pp_droopcert._planning.hosting.overload import Overload
from pp_droopcert._planning.hosting.search import TOLERANCE, Search, Trial
from pp_droopcert._planning.hosting.voltage import Proved, VoltageLimit
from pp_droopcert._verbs.certify.certificate import Certificate, caveats_of, loading_of, margins_of
from pp_droopcert._verbs.study import case_of


@dataclass(frozen=True, eq=False)
class Checked(Trial):
    """`slack` holds the room to the voltage limits, and then that to the loading limits."""

    certificate: Certificate | None

    @property
    def caveats(self) -> tuple[str, ...]:
        return caveats_of(self.certificate) if self.certificate else ()

    @classmethod
    def of(cls, trial: Proved) -> "Checked":
        if (certificate := trial.certificate) is None:
            return cls(trial.size, None, None)
        room = case_of(certificate.study).limits.loading - loading_of(certificate)
        return cls(trial.size, np.append(margins_of(certificate), room), certificate)


def largest_safe(
    limit: VoltageLimit, most: float, overload: Overload, known: float
) -> tuple[Checked | None, Checked | None]:
    """The largest size found to be safe, and the trial above it that is not.

    `most` is the largest size that keeps the voltage limits, and `known` one that has been tried.
    """

    def attempt(size: float) -> Checked:
        tried = limit.search.trials.get(size)
        return Checked.of(tried if tried and tried.certificate else limit.certified(size))

    search = Search(attempt, limit.search.least, most)
    guess = overload.size if 0 < overload.size < most else most
    step = 1 + 0.98 * TOLERANCE
    # The overload is simulated, so its proof ends a little sooner.
    for size in (guess, guess / step, min(known, guess), 0.0):
        if search.at(size).passed:
            return search.edge(size, [guess * step])
    if relieved := search.window():
        return search.edge(relieved.size)
    return None, max(search.trials.values(), key=lambda trial: trial.margin)
