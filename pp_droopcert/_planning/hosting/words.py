"""What a search for the hosting capacity has found, in sentences."""

import math

from pp_droopcert._model.interval import Side
from pp_droopcert._planning.hosting.overload import Overload
from pp_droopcert._planning.hosting.safety import Checked
from pp_droopcert._planning.hosting.voltage import Proved
from pp_droopcert._verbs.certify.certificate import conditions, limiting_branch
from pp_droopcert._verbs.certify.labels import branch_label, bus_label
from pp_droopcert._verbs.certify.words import head_words, loading_lines, unrated_lines
from pp_droopcert._verbs.study import Study, case_of

_UNDER = {
    "none": "no control",
    "droop": "local droop",
    "design": "a design for each size",
    "coordinated": "the given controller",
}


def headline(study: Study, controller: str, today: Proved) -> str:
    given = conditions(today.certificate) if today.certificate else f"head {head_words(study)}"
    return f"Hosting capacity under {_UNDER[controller]} ({given})"


def safe_lines(study: Study, head: str, safe: Checked | None, unsafe: Checked | None) -> list[str]:
    if safe is None:
        lines = [f"{head}: none. No size is proved to keep both the voltage and loading limits."]
    else:
        lines = [f"{head}: {_size(study, safe.size)} is proved to keep voltage and loading."]
    certificate = unsafe and unsafe.certificate
    if certificate and certificate.within_limits and (key := limiting_branch(certificate)):
        limit = certificate.branch["limit_percent"][key]
        lines.append(f"Stopped by the loading of {branch_label(study, key)}, limit {limit:g} %.")
    return lines + unrated_lines(study)


def today_lines(today: Proved) -> list[str]:
    """Empty if today's grid is safe."""
    certificate = today.certificate
    if certificate is None:
        return [f"Today's grid has no certificate. {today.cause}"]
    lines = []
    if certificate.verdict == "violated":
        witness = certificate.witness()
        lines.append(
            f"The grid already violates its limits: {bus_label(certificate.study, witness.bus)} "
            f"reaches {witness.vm_pu:.4f} pu in AC."
        )
    elif not certificate.within_limits:
        lines.append(
            f"Today's band already crosses a limit, by {-certificate.margin_pu:.4f} pu at "
            f"{bus_label(certificate.study, certificate.limiting_bus)}, although no AC point is "
            "found beyond it."
        )
    if certificate.loading_verdict != "certified":
        lines.append(f"Already today: {loading_lines(certificate)[0]}")
    return lines


def voltage_lines(
    study: Study, shown: Proved, beyond: Proved | None, position: int, side: Side
) -> list[str]:
    """`position` and `side` are those of the limiting bound."""
    case = case_of(study)
    bus = bus_label(study, int(case.bus[position]))
    limit = f"the limit of {case.limits.vm.end(side)[position]:g} pu"
    if not shown.passed:
        return [f"No factor is found that keeps {bus} within {limit}."]
    if beyond is None:
        stop = "Nothing stops it up to that size, where the search ends."
    elif beyond.slack is None:
        stop = (
            f"Stopped by the lack of a certificate, with at least {shown.margin:.4f} pu left at "
            f"{bus}. {beyond.cause}"
        )
    else:
        stop = f"Stopped by the voltage: the band of {bus} reaches {limit}."
    return [f"By the voltage alone, {_size(study, shown.size)} is proved. {stop}"]


def caveat_lines(today: Proved, safe: Checked | None, shown: Proved) -> list[str]:
    """Larger plants have larger reserves, so their certificates may warn where today's does not."""
    lines = dict(zip(today.caveats, today.caveats, strict=True))
    for trial in (safe, shown):
        if trial and trial.passed:
            for caveat in trial.caveats:
                lines.setdefault(caveat, f"At factor {_down(trial.size)}: {caveat}")
    return list(lines.values())


def overload_line(overload: Overload, controller: str, *, first: bool) -> str:
    size, branch = overload.size, overload.branch
    if math.isnan(size):
        lost = "the power flow or the design" if controller == "design" else "the power flow"
        return f"No overload is found before {lost} fails."
    if math.isinf(size):
        return "No rated branch overloads at any size."
    if size == 0:
        return f"Overloaded at any size: {branch} (simulated, not proved)."
    return (
        f"The overload {'comes first' if first else 'comes later'}: {branch} reaches its rating at "
        f"factor {_down(size)} (simulated, not proved)."
    )


def _size(study: Study, factor: float) -> str:
    peak = case_of(study).inverter_power()[1].clip(min=0).sum()
    return f"{_down(factor)} times today's PV ({_down(factor * peak)} MW)"


def _down(value: float) -> str:
    """Four digits, rounded toward 0: a capacity that is read off the summary must still hold."""
    step = 10.0 ** (math.floor(math.log10(value)) - 3) if value > 0 else 1.0
    return f"{math.floor(value / step + 1e-9) * step:g}"
