"""One case, from its parcel to its row. This is all that a worker does."""

import logging
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from pp_droopcert import _progress
from pp_droopcert._files.scenario.file import Scenario
from pp_droopcert._model.settings import STUDY, SYNTHESIS
from pp_droopcert._planning.comparison.compare import compare
from pp_droopcert._planning.recommendation.recommend import recommend
from pp_droopcert._sweep.parcel import Parcel
from pp_droopcert._sweep.rows import Row, failed_row, plan_row, result_row
from pp_droopcert._sweep.settings import Settings, among
from pp_droopcert._verbs.study import Study, study_of_scenario
from pp_droopcert._verbs.validate.validate import validate
from pp_droopcert.errors import DroopCertWarning, InputError


@dataclass(frozen=True)
class Outcome:
    row: Row
    lasting: bool
    """Whether the same input would give the same row again, so that it may be stored."""


class Runner:
    """Keeps the last grid only. Cases come grid by grid, so that is enough to load each once."""

    def __init__(self) -> None:
        self._key: str | None = None
        self._grid: Scenario | InputError | None = None
        self._warnings: list[str] = []

    def run(self, parcel: Parcel, settings: Settings) -> Outcome:
        start = loaded = time.perf_counter()
        notes: list[str] = []
        try:
            scenario = self._scenario(parcel)
            loaded = time.perf_counter()
            notes += self._warnings
            with quietly(notes):
                study = study_of_scenario(scenario, **among(settings, STUDY))
                if settings.get("pv_factor", 1) != 1:
                    study = study.scaled(settings["pv_factor"])
                outcome = Outcome(_work(study, settings, notes), lasting=True)
        except InputError as error:
            outcome = Outcome(failed_row(settings, str(error)), lasting=True)
        except Exception as error:  # No fault in one case may end the others.
            outcome = Outcome(failed_row(settings, described(error)), lasting=False)
        outcome.row.update(
            time_s=round(time.perf_counter() - start, 3),
            load_s=round(loaded - start, 3),
            notes=" ".join(dict.fromkeys(notes)),
        )
        return outcome

    def _scenario(self, parcel: Parcel) -> Scenario:
        if parcel.key != self._key or self._grid is None:
            self._key, self._grid, self._warnings = parcel.key, None, []
            try:
                with quietly(self._warnings):
                    self._grid = parcel.open()
            except InputError as error:
                self._grid = error
        if isinstance(self._grid, InputError):
            raise self._grid
        return self._grid


def _work(study: Study, settings: Settings, notes: list[str]) -> Row:
    if settings.get("job") == "recommend":
        notes += study.cautious().notes
        plan = recommend(study)
        return plan_row(settings, plan, validate(plan))
    notes += study.notes
    comparison = compare(study, **among(settings, SYNTHESIS))
    notes += comparison.design.notes if comparison.design else ()
    return result_row(settings, comparison)


def described(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return "Out of memory. Try fewer workers."
    return f"Unexpected {type(error).__name__}: {error!s:.500}"


@contextmanager
def quietly(notes: list[str]) -> Iterator[None]:
    """Keep our warnings as notes, and keep a case's own progress from hiding the sweep's."""

    def muted(record: logging.LogRecord) -> bool:
        return False

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", DroopCertWarning)
        _progress.LOGGER.addFilter(muted)
        try:
            yield
        finally:
            _progress.LOGGER.removeFilter(muted)
            notes += [str(warning.message) for warning in caught]
