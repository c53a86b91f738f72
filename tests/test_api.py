"""What holds for the whole public interface."""

import dataclasses
import inspect
import re
import subprocess
import sys

import pytest

import pp_droopcert as dc

PUBLIC = [getattr(dc, name) for name in dc.__all__]
RECORDS = [each for each in PUBLIC if isinstance(each, type) and not issubclass(each, Exception)]


@pytest.mark.parametrize("record", RECORDS)
def test_results_are_frozen(record):
    with pytest.raises(dataclasses.FrozenInstanceError):
        object.__new__(record).anything = 1


@pytest.mark.parametrize(
    "call",
    [
        dc.certify,
        dc.compare,
        dc.hosting_capacity,
        dc.simulate,
        dc.stability,
        dc.synthesize,
        lambda study: dc.place_inverters(study, 1, 0.01),
        lambda study: dc.transient(study, duration_s=1),
        lambda study: dc.Controller.from_matrix(study, [[1]]),
        lambda study: dc.Controller.decoupling(study, 0.1),
    ],
)
def test_every_call_says_how_to_make_a_study(call):
    with pytest.raises(dc.InputError, match="takes a Study, not a str. Study.from_net"):
        call("1-LV-rural1--2-sw")


def test_a_public_module_loads_on_first_use():
    program = "import pp_droopcert as dc; dc.errors.InputError"
    subprocess.run([sys.executable, "-c", program], check=True)


def public_calls():
    yield from (each for each in PUBLIC if inspect.isfunction(each))
    for record in RECORDS:
        methods = [getattr(record, name) for name in dir(record) if not name.startswith("_")]
        yield from filter(callable, methods)


@pytest.mark.parametrize("call", dict.fromkeys(public_calls()), ids=lambda call: call.__qualname__)
def test_help_gives_every_parameter_the_result_and_the_errors(call):
    text, signature = inspect.getdoc(call), inspect.signature(call)
    names = [name for name in signature.parameters if name != "self"]
    assert [name for name in names if not re.search(rf"^    \**{name}\b.*:", text, re.M)] == []
    assert "Returns:" in text or signature.return_annotation in (None, "None")
    assert "Raises:" in text or not names
