"""The droopcert command.

The modules here import the rest of the package only inside functions: pandapower takes seconds to
load, and `--help` must not wait for it.
"""

import click

from pp_droopcert._cli.certify import certify
from pp_droopcert._cli.export import export
from pp_droopcert._cli.hosting_capacity import hosting_capacity
from pp_droopcert._cli.place_inverters import place_inverters
from pp_droopcert._cli.recommend import recommend
from pp_droopcert._cli.run import run
from pp_droopcert._cli.sweep import sweep
from pp_droopcert._cli.synthesize import synthesize
from pp_droopcert._cli.validate import validate
from pp_droopcert._version import __version__

_EPILOG = """\b
Examples:
  droopcert recommend 1-LV-rural1--2-sw --out plan
  droopcert run 1-LV-rural1--2-sw --out results
  droopcert certify net.json --head-pu 0.96 1.04 --format csv
  droopcert validate next_year.toml --controller results/controller.json

\b
Exit status:
  0  within the voltage limits (with --strict: the loading limits too), and validated;
     for recommend, a measure is proved safe
  1  not within them, undecided, no certificate, infeasible, or to be reinforced
  2  bad input
"""


class _Group(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        # In the order of use, with the main job first.
        return list(self.commands)


@click.group(
    "droopcert",
    cls=_Group,
    commands=[
        recommend,
        run,
        certify,
        synthesize,
        validate,
        export,
        sweep,
        hosting_capacity,
        place_inverters,
    ],
    epilog=_EPILOG,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="droopcert")
def main() -> None:
    """Prove the voltage and loading of a grid, and find the least measure that keeps the limits.

    Each command takes a SOURCE: a SimBench code, a pandapower file (.json, .xlsx) or a scenario
    (.toml). `droopcert COMMAND --help` lists its flags.
    """
