"""The result of holding a certificate against AC power flows."""

from dataclasses import dataclass

import pandas as pd

from pp_droopcert._verbs.certify.certificate import Certificate
from pp_droopcert._verbs.result import Result
from pp_droopcert._verbs.simulate.costs import cost_lines
from pp_droopcert._verbs.study import case_of


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Result):
    """What AC showed, beside what was certified.

    A `source` says where a point came from: "profile", "corner", "witness", "jump", "lost links",
    "jump, lost links" or "lossless". A `step` is a position in the profiles.
    """

    certificate: Certificate
    failures: tuple[str, ...]
    """One sentence for each reason why the validation fails."""
    bus: pd.DataFrame
    """The band, the AC range over all points (`observed_…`) and over the steps (`profile_…`).

    `slack_pu` is the larger distance from a bound to the observed range: the most by which the band
    can be too wide. For a lossless band, `lossless_…` is that model's range over the steps, and
    `gap_pu` its largest distance from AC at one step.
    """
    violations: pd.DataFrame
    """The furthest point outside the band for each source, bus and side, worst first."""
    unconverged: pd.DataFrame
    steps: pd.DataFrame
    """Each step's lowest and highest voltage at both ends of the head range, heads left out,
    and its highest loading.
    """
    points: pd.Series
    """How many points each source gave."""
    pandapower: pd.DataFrame
    """How far pandapower's solution lies from ours, at each point that it solved."""
    costs: pd.Series
    """Of the time series. Energies are the mean over the head's two ends."""
    branch: pd.DataFrame
    """By (table, index): the proved loading, the highest in AC and where, and the slack between."""

    @property
    def holds(self) -> bool:
        return not self.failures

    def _summary(self) -> str:
        bus, method = self.bus, self.certificate.method.replace("_", "-")
        tried = ", ".join(f"{source} {count:,}" for source, count in self.points.items())
        lines = [f"The {method} band {'holds' if self.holds else 'FAILS'}. Points tried: {tried}."]
        lines += self.failures
        if bus["observed_min_pu"].notna().any():
            slack = bus["slack_pu"]
            lines += [
                f"Certified {bus['vm_min_pu'].min():.4f} to {bus['vm_max_pu'].max():.4f} pu, "
                f"observed {bus['observed_min_pu'].min():.4f} to {bus['observed_max_pu'].max():.4f}"
                f" pu. Largest slack {slack.max():.2g} pu, at bus {slack.idxmax()}.",
                *self._loading_lines(),
                *cost_lines(self.costs, case_of(self.certificate.study)),
            ]
        if "gap_pu" in bus and bus["gap_pu"].notna().any():
            lines.append(
                f"The lossless model is up to {bus['gap_pu'].max():.2g} pu off AC, at bus "
                f"{bus['gap_pu'].idxmax()}. Its band is no guarantee in AC."
            )
        return "\n".join(lines)

    def _loading_lines(self) -> list[str]:
        proved = self.branch["loading_max_percent"].dropna()
        if proved.empty:
            return []
        (table, index), seen = proved.idxmax(), self.branch["observed_max_percent"]
        return [
            f"Loading proved up to {proved.max():.1f} % ({table} {index}), observed there "
            f"{seen[table, index]:.1f} %."
        ]

    def _table(self) -> pd.DataFrame:
        return self.bus
