"""`droopcert synthesize`."""

from pathlib import Path
from typing import Any

import pp_droopcert as dc
from pp_droopcert._cli import flags as shared
from pp_droopcert._cli.console import finish, working
from pp_droopcert._cli.inputs import open_study, passes
from pp_droopcert._cli.outputs import check_file, deliver, excerpt

_EXAMPLES = """\b
Examples:
  droopcert synthesize 1-LV-rural1--2-sw --out controller.json
  droopcert synthesize net.json --mask local --feedforward offset,power
  droopcert synthesize net.json --objective effort --limits-pu 0.95 1.05
"""


@shared.command(_EXAMPLES)
@shared.out("FILE|DIR", "Write the controller to this .json file, or into this directory.")
@shared.options(
    shared.STRICT, shared.OUTPUT, shared.SYNTHESIS, shared.STUDY, shared.SCALING, shared.PROFILES
)
def synthesize(source: str, out: Path | None, quiet: bool, **flags: Any) -> None:
    """Design a coordinated controller or local curves, and prove the band."""
    if out:
        out = out if out.suffix.lower() == ".json" else out / "controller.json"
        check_file(out)
    with working(quiet):
        from pp_droopcert._reports.summary import certificate_facts, design_facts
        from pp_droopcert._verbs.controller import controller_text

        study = open_study(source, flags)
        design = dc.synthesize(study, **shared.given(flags, shared.SYNTHESIS))
        facts = certificate_facts(design.certificate) | {"design": design_facts(design)}
        text = repr(design) + excerpt(design.inverters if design.curves is None else design.curves)
        passed = passes(design.certificate, flags)
    if out:
        text += f"\n\nWrote {out}"
    files = {out: controller_text(design.controller)} if out else {}
    deliver(design, flags, text=text, table=design.certificate.bus, facts=facts, files=files)
    finish(passed)
