"""The public interface as lines of text. As a program, it prints them for a release to keep."""

import dataclasses
import inspect
import json
import tempfile
from pathlib import Path

import pandas as pd

import pp_droopcert as dc
from pp_droopcert._cli import main
from tests.nets import village


def calls_and_attributes():
    public = {name: getattr(dc, name) for name in dc.__all__}
    public |= {f"errors.{name}": getattr(dc.errors, name) for name in dc.errors.__all__}
    yield from _parameters("Curve", dc.Curve)
    yield from _parameters("control.DroopControl", dc.control.DroopControl)
    for name, value in public.items():
        yield name
        if not isinstance(value, type):
            yield from _parameters(name, value)
        elif issubclass(value, Exception):
            yield from (f"{name} is a {base.__name__}" for base in value.__mro__[1:-2])
        else:
            for attribute in _attributes(value):
                yield f"{name}.{attribute}"
                if callable(method := getattr(value, attribute, None)):
                    yield from _parameters(f"{name}.{attribute}", method)


def flags():
    for name, command in main.commands.items():
        for parameter in command.params:
            for spelling in parameter.opts:
                yield f"droopcert {name} {spelling}{' (required)' * parameter.required}"


def columns():
    comparison = village.comparison()
    study, design = comparison.study, comparison.design
    certificate = comparison.certificates["droop", "settled"]
    lossless = dc.certify(study, method="heterogeneous")
    results = [
        *(study, comparison, design, design.controller, certificate, certificate.explain()),
        *(lossless, dc.validate(lossless), comparison.validations["design", "all_time"]),
        *(dc.simulate(study), dc.stability(study), dc.place_inverters(study, 1, 0.01)),
        dc.hosting_capacity(study, buses=[22]),
    ]
    for result in results:
        for attribute in _attributes(type(result)):
            try:
                table = getattr(result, attribute)
            except dc.DroopCertError:
                continue
            if isinstance(table, pd.DataFrame | pd.Series):
                labels = [label for label in table.keys() if isinstance(label, str)]  # noqa: SIM118
                yield from (f"{type(result).__name__}.{attribute}[{key}]" for key in labels)
    with tempfile.TemporaryDirectory() as folder:
        dc.write_report(comparison, folder)
        yield from (f"file {path.name}" for path in Path(folder).iterdir())
        yield from (f"bus.csv[{column}]" for column in pd.read_csv(Path(folder, "bus.csv")))
        yield from _keys("summary.json", json.loads(Path(folder, "summary.json").read_bytes()))


def _attributes(record):
    names = {*dir(record), *(field.name for field in dataclasses.fields(record))}
    return sorted(name for name in names if not name.startswith("_"))


def _parameters(name, call):
    for position, each in enumerate(inspect.signature(call).parameters.values()):
        default = "" if each.default is each.empty else f"={each.default!r}"
        place = f", position {position}" * (each.kind is each.POSITIONAL_OR_KEYWORD)
        required = not default and each.kind is not each.VAR_KEYWORD and each.name != "self"
        yield f"{name}({each.name}{default}{place}){' (required)' * required}"


def _keys(name, value):
    if isinstance(value, list) and value:
        yield from _keys(name, value[0])
    elif isinstance(value, dict):
        for key, inner in value.items():
            yield f"{name}.{key}"
            yield from _keys(f"{name}.{key}", inner)


def lines():
    return {*calls_and_attributes(), *flags(), *columns()}


if __name__ == "__main__":
    print("\n".join(sorted(lines())))
