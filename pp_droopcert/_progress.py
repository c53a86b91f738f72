"""Progress messages. The command line shows them; in Python they are INFO log records."""

import logging

LOGGER = logging.getLogger("pp_droopcert")


def report(text: str) -> None:
    LOGGER.info("%s", text)
