"""Output that is written whole or not at all, and CSV that a spreadsheet cannot run."""

import re
import secrets
import shutil
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

import pandas as pd

from pp_droopcert._model.text import printable
from pp_droopcert.errors import InputError

# A spreadsheet may also start a cell after a semicolon.
_FORMULA_START = re.compile(r'(?:^|(?<=;))(?=[\s"]*[=+\-@])')


def write_whole(path: str | Path, content: str | bytes) -> None:
    """Replace one file in a single step. Text is written as UTF-8."""
    write_files({Path(path): content})


def write_all(directory: str | Path, files: Mapping[str, str | bytes]) -> None:
    write_files({Path(directory, name): content for name, content in files.items()})


def write_files(files: Mapping[Path, str | bytes]) -> None:
    """Write every file, or leave all folders as they were."""
    try:
        with ExitStack() as undo, ExitStack() as scratch:
            for target in dict.fromkeys(path.parent for path in files):
                for folder in reversed([target, *target.parents]):
                    if not folder.is_dir():
                        folder.mkdir(exist_ok=True)
                        undo.callback(_remove_if_empty, folder)
            drafts = {}
            for path, content in files.items():
                target = path.resolve()
                drafts[target] = _draft(target, content, scratch)
            with ExitStack() as restore:
                for target, draft in drafts.items():
                    if not target.exists():
                        restore.callback(target.unlink, missing_ok=True)
                    elif len(drafts) > 1:
                        backup = shutil.copy2(target, _beside(target, scratch))
                        restore.callback(Path(backup).replace, target)
                    draft.replace(target)
                restore.pop_all()
            undo.pop_all()
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror or error}.") from error


def csv_text(frame: pd.DataFrame, index: bool = True) -> str:
    """CSV with control characters as escapes, and an apostrophe before what starts a formula."""
    safe = frame.copy()
    for at, dtype in enumerate(frame.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            safe.isetitem(at, frame.iloc[:, at].astype(object).map(_as_text))
    safe = safe.rename(index=_as_text, columns=_as_text)
    safe.index = safe.index.set_names([_as_text(name) for name in safe.index.names])
    return str(safe.to_csv(index=index, lineterminator="\n"))


def _as_text(value: object) -> object:
    if not isinstance(value, str):
        return value
    return _FORMULA_START.sub("'", printable(value))


def _draft(target: Path, content: str | bytes, scratch: ExitStack) -> Path:
    if target.exists() and not target.is_file():
        raise OSError("it exists and is not a regular file")
    draft = _beside(target, scratch)
    draft.write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)
    if target.exists():
        shutil.copymode(target, draft)
    return draft


def _beside(target: Path, scratch: ExitStack) -> Path:
    """A temporary name in the same directory, where a rename is atomic."""
    path = target.with_name(f".{secrets.token_hex(8)}.tmp")
    scratch.callback(path.unlink, missing_ok=True)
    return path


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
