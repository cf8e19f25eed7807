"""Every day of a long profile, in parallel."""

import logging
import os
import pickle
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import AbstractContextManager, ExitStack
from datetime import date, timedelta
from functools import partial
from itertools import islice
from numbers import Integral
from pathlib import Path
from time import monotonic
from typing import Any

from ieng.api import prepare, require_whole
from ieng.case.case import Case
from ieng.case.checks import case_problems, check_case
from ieng.case.criterion import with_criterion
from ieng.case.frames import as_date
from ieng.case.settings import CriterionName
from ieng.errors import IengError, InputError
from ieng.model.extension import Extension
from ieng.model.problems import Extensions
from ieng.report.page import render
from ieng.report.phrases import counted
from ieng.studies.days.cases import DailyCases
from ieng.studies.days.folder import StudyFolder
from ieng.studies.days.midnight import links_days
from ieng.studies.days.pools import SCHEDULER_LOST, Pool, cluster_pool, local_pool, own_pool
from ieng.studies.days.record import DayRecord, DayTables, Status, failure, run_day
from ieng.studies.days.report import study_page
from ieng.studies.days.result import Study, gather

logger = logging.getLogger(__name__)

_PARTIAL = DayRecord(Status.PARTIAL, "The profiles cover only a part of this day.")
_WAKE_S = 0.5  # on Windows, Ctrl-C is heard only between two waits


def study(
    case: Case,
    out: str | os.PathLike[str] | None = None,
    *,
    days: Iterable[date | str] | None = None,
    deterministic: bool = False,
    criterion: CriterionName | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    extend_power: Extension | None = None,
    extend_gas: Extension | None = None,
) -> Study:
    """Run each calendar day of a long case, as `ieng.run` would run it.

    A converter with operating rules begins each day as it has ended the day before.

    Args:
        case: A case with profiles for many days. Load it with `allow_gaps=True`.
        out: A folder in which each day is saved as it finishes. Valid days that are already
            there are kept, unless the case has changed for them.
        days: The dates to run. By default, all days are run.
        deterministic: Take the forecast as exact.
        criterion: What the operators bargain over, in place of the case's.
        workers: How many days run at once. By default, there is one process for each core.
        scheduler: The address of a Dask cluster to run on, or a `distributed.Client`.
        extend_power: As for `ieng.run`, in each day. Saved days are then never kept.
        extend_gas: Likewise.

    Returns:
        The study. A day that fails is a row with its reason, and raises no error.
    """
    require_whole(case)
    if workers is not None and not (isinstance(workers, Integral) and workers >= 1):
        raise InputError(f"workers must be a whole number of at least 1, not {workers!r}.")
    case = with_criterion(case, criterion)
    if deterministic:
        case = case.replace(settings=case.settings.without_uncertainty())
    check_case(case, allow_gaps=True)
    extensions = Extensions(extend_power, extend_gas)
    daily = DailyCases(case, is_extended=bool(extensions.names))
    chosen = _chosen_days(daily, days, case.origins.profiles)
    whole = list(filter(daily.is_whole, chosen))
    notices = _notices(daily, whole)
    folder = None if out is None else StudyFolder(Path(out))

    records: dict[date, DayRecord] = {}
    progress, pool = _Progress(len(whole)), None
    with ExitStack() as cleanup:
        for batch in [[day] for day in whole] if links_days(case) else [whole]:
            if before := records.get(batch[0] - timedelta(days=1)):
                daily.starts[batch[0]] = before.ends
            kept, waiting = ({}, batch) if folder is None else _resume(folder, daily, batch)
            records |= kept
            progress.skip(len(kept))
            if waiting and pool is None:
                pool = cleanup.enter_context(_pool(workers, scheduler, extensions))
                if folder is not None:
                    folder.begin()
                progress.begin()
            for day, record, tables in _run_days(pool, daily, waiting, extensions) if pool else ():
                if folder is not None:
                    folder.write_day(day, daily.fingerprint(day), record, tables)
                records[day] = record
                progress.tell(day, record)

    records |= {day: _PARTIAL for day in chosen if not daily.is_whole(day)}
    result = gather(case, {day: daily.hours(day) for day in chosen}, records, notices)
    if folder is not None:
        folder.conclude(result, render(study_page(result)))
    return result


def _pool(
    workers: int | None, scheduler: Any, extensions: Extensions
) -> AbstractContextManager[Pool]:
    """A function of the user's may exist only in this process."""
    if extensions.names and (scheduler is not None or (workers or 1) > 1):
        raise InputError(
            f"{' and '.join(extensions.names)} cannot be sent to other processes. Leave out "
            "workers and scheduler, and the days run in this one."
        )
    if extensions.names:
        return own_pool()
    return local_pool(workers) if scheduler is None else cluster_pool(scheduler, workers)


def _chosen_days(daily: DailyCases, days: Iterable[date | str] | None, source: str) -> list[date]:
    covered = daily.days
    if isinstance(days, str | date):
        days = [days]
    chosen = covered if days is None else sorted(set(map(as_date, days)))
    span = f"The steps run from {covered[0]} to {covered[-1]}."
    if outside := set(chosen).difference(covered):
        raise InputError(f"{source}: there is no step on {min(outside)}. {span}")
    if not any(map(daily.is_whole, chosen)):
        raise InputError(f"{source}: a study needs a whole day, from midnight to midnight. {span}")
    return chosen


def _notices(daily: DailyCases, days: list[date]) -> list[str]:
    """Those of the first day without a gap. What is wrong with a net is raised here, once."""
    for day in days:
        if not case_problems(case := daily.case(day)):
            return prepare(case, deterministic=False)[1]
    return []


def _resume(
    folder: StudyFolder, daily: DailyCases, days: list[date]
) -> tuple[dict[date, DayRecord], list[date]]:
    """The days to keep, and those to run. Failures come last, as they may well fail again."""
    kept, new, changed, failed = {}, [], [], []
    for day in days:
        if (stored := folder.read_day(day)) is None:
            new.append(day)
        elif stored[0] != daily.fingerprint(day):
            changed.append(day)
        elif stored[1].status is Status.VALID:
            kept[day] = stored[1]
        else:
            failed.append(day)
    if changed:
        logger.warning(
            "The case or ieng has changed since %s, the first being %s. Running again.",
            f"{counted(len(changed), 'day')} {'was' if len(changed) == 1 else 'were'} saved",
            changed[0],
        )
    if kept:
        logger.info("Resuming with %s already done", counted(len(kept), "day"))
    return kept, [*new, *changed, *failed]


def _run_days(
    pool: Pool, daily: DailyCases, days: list[date], extensions: Extensions
) -> Iterator[tuple[date, DayRecord, DayTables]]:
    """In the order in which they finish. Only the days that the pool holds are in memory."""
    waiting = iter(days)
    running: dict[Future[Any], date] = {}
    while True:
        for day in islice(waiting, pool.capacity - len(running)):
            running[pool.submit(partial(run_day, daily.case(day), extensions))] = day
        if not running:
            return
        for future in wait(running, _WAKE_S, return_when=FIRST_COMPLETED).done:
            yield running.pop(future), *_outcome(future)


def _outcome(future: Future[Any]) -> tuple[DayRecord, DayTables]:
    if future.cancelled():
        raise IengError(SCHEDULER_LOST)
    if (error := future.exception()) is not None:
        return failure(error), {}
    answer = future.result()
    return pickle.loads(answer) if isinstance(answer, bytes) else answer


class _Progress:
    def __init__(self, count: int) -> None:
        self._count, self._waiting, self._done, self._start = count, count, 0, monotonic()

    def skip(self, kept: int) -> None:
        self._waiting -= kept

    def begin(self) -> None:
        logger.info("Running %s", counted(self._waiting, "day"))

    def tell(self, day: date, record: DayRecord) -> None:
        if record.status is not Status.VALID:
            logger.warning("%s, %s: %s", day, record.status, record.reason)
        self._done += 1
        left = self._waiting - self._done
        minutes = (monotonic() - self._start) / self._done * left / 60
        outlook = f", about {max(minutes, 1):,.0f} min left" if left else ""
        logger.info("%d of %d days done%s", self._count - left, self._count, outlook)
