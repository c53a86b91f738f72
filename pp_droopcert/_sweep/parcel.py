"""A source with the contents of its files, so that a worker needs no disk in common with us."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

from pp_droopcert._files import reading
from pp_droopcert._files.formats.nets import is_code, simbench_codes
from pp_droopcert._files.scenario.file import Scenario
from pp_droopcert._files.sources import read_source, source_files
from pp_droopcert._sweep.fingerprint import fingerprint
from pp_droopcert.errors import InputError


@dataclass(frozen=True, eq=False)
class Parcel:
    source: str
    contents: dict[str, bytes]
    """By POSIX path. Empty for a SimBench code."""
    key: str
    """Changes with any of the contents, but not with the folder that they were read from."""

    @classmethod
    def pack(cls, source: str) -> "Parcel":
        if is_code(source):
            if source not in (near := simbench_codes(source)):
                raise InputError(f"{source!r} is no SimBench code. Did you mean {near[0]!r}?")
            return cls(source, {}, source)
        path = Path(source)
        contents = {path.as_posix(): reading.read_bytes(path)}
        # A scenario that is being edited must name its files in the version that is sent.
        with reading.supplied(contents):
            contents = {file.as_posix(): reading.read_bytes(file) for file in source_files(path)}
        digests = [hashlib.sha256(data).hexdigest() for data in contents.values()]
        return cls(path.as_posix(), contents, fingerprint([path.name, digests]))

    def open(self) -> Scenario:
        with reading.supplied(self.contents):
            return read_source(Path(self.source) if self.contents else self.source)
