"""The package's messages name settings as Python spells them. A terminal gets the flags."""

import re

import click

from pp_droopcert._model.text import printable

_WORD = r"'[\w.,]+'"
_SETTING = re.compile(rf"(?<![\w.-])(\w+)=(True|\d+|{_WORD}(?:(?:,| or) {_WORD})*)")
_CALL = re.compile(r"\b(synthesize|certify)\(study, (\w+)='(\w+)'\)")


def for_terminal(text: object) -> str:
    """Printable, and with `capability='code'` as `--capability code` if the command has that."""
    flags = _flags()

    def spelled(setting: re.Match[str]) -> str:
        name, value = setting.groups()
        if name not in flags:
            return setting[0]
        return flags[name] + ("" if value == "True" else " " + re.sub(r"'(\w+)'", r"\1", value))

    calls = _CALL.sub(r"droopcert \1 --\2 \3", str(text))
    return printable(_SETTING.sub(spelled, calls), lines=True)


def _flags() -> dict[str, str]:
    """By Python's name, those of the running command."""
    context = click.get_current_context(silent=True)
    if context is None:
        return {}
    options = [each for each in context.command.params if isinstance(each, click.Option)]
    flags = {str(option.name): option.opts[-1] for option in options}
    # Without --profile, such a message is about a key of a scenario.
    if context.params.get("profile"):
        flags |= {name.removeprefix("profile_"): flag for name, flag in flags.items()}
    return flags
