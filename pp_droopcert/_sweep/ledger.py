"""The state of a sweep: which cases are done, and which one a free worker should take next."""

import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass

from pp_droopcert._model.checks import count
from pp_droopcert._sweep.cases import SweepCase
from pp_droopcert._sweep.job import Outcome, quietly
from pp_droopcert._sweep.parcel import Parcel
from pp_droopcert._sweep.rows import OK, Row, failed_row
from pp_droopcert._sweep.store import Store
from pp_droopcert.errors import InputError

_ATTEMPTS = 2
_TIMED = 4
"""Before this many cases, the workers' start would inflate the estimate of the time left."""


@dataclass(frozen=True, eq=False)
class Job:
    case: SweepCase
    parcel: Parcel


class Ledger:
    def __init__(self, cases: list[SweepCase], store: Store, tell: Callable[[str], None]) -> None:
        self._cases, self._store, self.tell = cases, store, tell
        self._rows: dict[SweepCase, Row] = {}
        self._waiting: dict[str, deque[SweepCase]] = {}
        self._retries: deque[SweepCase] = deque()
        self._losses: Counter[SweepCase] = Counter()
        self._holding: dict[str, str] = {}
        for case in cases:
            self._waiting.setdefault(case.source, deque()).append(case)
        stored = sum(self._recall(source) for source in list(self._waiting))
        self._done_before, self._start = len(self._rows), time.monotonic()
        earlier = f", {stored:,} stored from an earlier run" if stored else ""
        tell(f"{count(len(cases), 'case')}{earlier}, {self.unfinished:,} to do")

    @property
    def unfinished(self) -> int:
        return len(self._cases) - len(self._rows)

    def rows(self) -> list[Row]:
        return [self._rows[case] | {"source": case.source} for case in self._cases]

    def take(self, worker: str) -> Job | None:
        """The worker's next job, if any is waiting."""
        while case := self._next(worker):
            self._holding[worker] = case.source
            # Files are read again here, since a large sweep's would not all fit into memory.
            if isinstance(parcel := _pack(case.source), Parcel):
                return Job(case, parcel)
            self._record(case, failed_row(case.settings, parcel))
        return None

    def finish(self, job: Job, outcome: Outcome) -> None:
        if outcome.lasting:
            self._store.put(job.case, job.parcel.key, outcome.row)
        self._record(job.case, outcome.row)

    def fail(self, job: Job, cause: str) -> None:
        self._record(job.case, failed_row(job.case.settings, cause))

    def lose(self, job: Job) -> None:
        """Its worker died. It may be the cause, so it waits until no other case does."""
        self._losses[job.case] += 1
        if self._losses[job.case] < _ATTEMPTS:
            self._retries.append(job.case)
            self.tell(f"A worker died on {job.case.source}. The case will be tried again")
        else:
            self.fail(job, f"Its worker died in each of {_ATTEMPTS} attempts. Was memory short?")

    def give_up(self, cause: str) -> None:
        for case in self._cases:
            self._rows.setdefault(case, failed_row(case.settings, cause))

    def _recall(self, source: str) -> int:
        """Settle those cases of a source that need no work, and count the stored ones."""
        parcel, cases = _pack(source), self._waiting.pop(source)
        if not isinstance(parcel, Parcel):
            self._rows |= {case: failed_row(case.settings, parcel) for case in cases}
            return 0
        stored = {case: row for case in cases if (row := self._store.get(case, parcel.key))}
        self._rows |= stored
        if missing := deque(case for case in cases if case not in stored):
            self._waiting[source] = missing
        return len(stored)

    def _next(self, worker: str) -> SweepCase | None:
        """A worker stays with its grid to the end, so it never has to load one again."""
        if not self._waiting:
            return self._retries.popleft() if self._retries else None
        source = self._holding.get(worker)
        if source is None or source not in self._waiting:
            holders = Counter(self._holding.values())
            untouched = next((name for name in self._waiting if not holders[name]), None)
            source = untouched or max(
                self._waiting, key=lambda name: len(self._waiting[name]) / holders[name]
            )
        case = self._waiting[source].popleft()
        if not self._waiting[source]:
            del self._waiting[source]
        return case

    def _record(self, case: SweepCase, row: Row) -> None:
        self._rows[case] = row
        done = len(self._rows)
        timed = done - self._done_before
        left_s = (time.monotonic() - self._start) / timed * self.unfinished
        left = f", about {left_s / 60:.0f} min left" if left_s >= 60 and timed >= _TIMED else ""
        outcome = row.get("measure") or _verdicts(row) if row["status"] == OK else "failed"
        self.tell(f"{done:,} of {len(self._cases):,} done{left}. {case.source}: {outcome}")


def _verdicts(row: Row) -> str:
    loading = row.get("loading_verdict")
    return f"voltage {row['verdict']}" + (f", loading {loading}" if loading else "")


def _pack(source: str) -> Parcel | str:
    """The parcel, or why there is none."""
    try:
        # The worker meets the same warnings, and notes them.
        with quietly([]):
            return Parcel.pack(source)
    except (InputError, OSError) as error:
        return str(error)
