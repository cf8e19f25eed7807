"""Every day of a long profile, in parallel."""

import hashlib
import logging
import os
import pickle
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import AbstractContextManager, ExitStack
from dataclasses import asdict
from datetime import date, timedelta
from functools import partial
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from time import monotonic
from typing import Any
from uuid import uuid4

import numpy as np
import pandas as pd

from ieng.api import prepare, require_whole
from ieng.case.case import Case, with_criterion
from ieng.case.checks import case_problems, check_case
from ieng.case.data import as_date
from ieng.case.settings import CriterionName
from ieng.devices.tap.controllers import is_tap_controller
from ieng.errors import IengError, InputError
from ieng.files.folders import (
    check_replaceable,
    list_as_written,
    read_json,
    remove_written,
    replacing_folder,
    write_atomically,
    write_json,
)
from ieng.files.networks.read import net_text
from ieng.files.tables.read import write_csv
from ieng.model.extension import Extension
from ieng.model.problems import Extensions
from ieng.result.page import render
from ieng.result.phrases import counted
from ieng.tasks.study.cluster import SCHEDULER_LOST, cluster_pool
from ieng.tasks.study.peaks import Peaks, first_peaks, with_peaks
from ieng.tasks.study.record import (
    Binding,
    Carried,
    DayRecord,
    DayTables,
    Status,
    StudyData,
    beginning_as,
    failure,
    links_days,
    run_day,
)
from ieng.tasks.study.report import study_page
from ieng.verdict import one_of_each_kind
from ieng.workers import Pool, local_pool, own_pool, require_count

logger = logging.getLogger(__name__)

_PARTIAL = DayRecord(Status.PARTIAL, "The profiles cover only a part of this day.")
_WAKE_S = 0.5  # on Windows, Ctrl-C is heard only between two waits

_PACKAGES = ("ieng", "pandapower", "pandapipes", "clarabel")

_MARKER, _RECORD = "study.json", "day.json"
_CONCLUSIONS = ("days.csv", "binding.csv", "report.html")

FORMAT = 1
_FLAGS = ("agreement", "worst_case_proven", "least_gain_proven")
_FIGURES = (
    *("agreement", "surplus", "power_gain", "gas_gain"),
    *("power_standalone_cost", "gas_standalone_cost", "power_cost", "gas_cost", "payment_to_gas"),
    *("hydrogen_mwh", "standalone_curtailment_mwh", "curtailment_mwh", "curtailment_avoided_mwh"),
)
_NAMED_ELEMENTS = 3


class Study(StudyData):
    """What `study` returns.

    `days` has a row for each day. A day that is not valid has a reason, and no figures.
    `binding` and the totals in `summary` cover the valid days.
    """

    def __repr__(self) -> str:
        from ieng.tasks.study.report import summary_text

        return summary_text(self)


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

    A converter with operating rules begins each day as it has ended the day before. A peak
    charge is carried through each calendar month.

    Args:
        case: A case with profiles for many days. Load it with `allow_gaps=True`.
        out: A folder in which each day is saved as it finishes. Valid days that are already
            there are kept, unless the case has changed for them.
        days: The dates to run. By default, all days are run.
        deterministic: Take the forecast as exact.
        criterion: What the operators bargain over, in place of the case's.
        workers: How many days run at once. By default, they run in this process, one by one.
        scheduler: The address of a Dask cluster to run on, or a `distributed.Client`.
        extend_power: As for `ieng.run`, in each day. Saved days are then never kept.
        extend_gas: Likewise.

    Returns:
        The study. A day that fails is a row with its reason, and raises no error.
    """
    require_whole(case)
    require_count(workers)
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
        in_turn = links_days(case) or first_peaks(case)
        for batch in [[day] for day in whole] if in_turn else [whole]:
            daily.peaks[batch[0]] = _peaks_before(batch[0], records) or first_peaks(case)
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


def _peaks_before(day: date, records: Mapping[date, DayRecord]) -> Peaks:
    """Of the month's latest valid day."""
    earlier = (records.get(day.replace(day=number)) for number in range(day.day - 1, 0, -1))
    return next((each.peaks for each in earlier if each and each.peaks), {})


def _pool(
    workers: int | None, scheduler: Any, extensions: Extensions
) -> AbstractContextManager[Pool]:
    """A function of the user's may exist only in this process."""
    if extensions.names and (scheduler is not None or (workers or 1) > 1):
        raise InputError(
            f"{' and '.join(extensions.names)} cannot be sent to other processes. Leave out "
            "workers and scheduler, and the days run in this one."
        )
    if scheduler is not None:
        return cluster_pool(scheduler, workers)
    return own_pool() if extensions.names or workers is None else local_pool(workers)


class DailyCases:
    def __init__(self, case: Case, is_extended: bool = False) -> None:
        self._case = case = _portable(case)
        self.starts: dict[date, Carried] = {}  # as the day before has ended
        self.peaks: dict[date, Peaks] = defaultdict(dict)  # of its month so far
        local_days = case.times.tz_localize(None).normalize()
        positions = pd.Series(np.arange(len(local_days))).groupby(local_days).indices
        self._rows = {day.date(): rows for day, rows in positions.items()}
        self._whole = set(case.days())
        nets = [net_text(case.power)]
        nets += [] if case.gas is None else [net_text(case.gas)]
        parts = [*nets, case.settings.model_dump_json(), str(case.step_h), *map(version, _PACKAGES)]
        parts += [uuid4().hex] * is_extended  # nothing shows whether a function has changed
        self._shared = hashlib.sha256("\0".join(parts).encode())

    @property
    def days(self) -> list[date]:
        return sorted(self._rows)

    def is_whole(self, day: date) -> bool:
        return day in self._whole

    def hours(self, day: date) -> float:
        return self._case.step_h * len(self._rows[day])

    def case(self, day: date) -> Case:
        """Not yet checked, since a gap is to fail its own day only."""
        case = self._case.replace(profiles=self._case.profiles.iloc[self._rows[day]])
        case = with_peaks(case, self.peaks[day].get("with_deal", {}))
        return beginning_as(case, self.starts.get(day, {}))

    def fingerprint(self, day: date) -> str:
        profiles, digest = self._case.profiles.iloc[self._rows[day]], self._shared.copy()
        digest.update(repr((self.starts.get(day, {}), self.peaks[day])).encode())
        tables = [profiles]
        if (history := self._case.history) is not None and self._case.settings.uncertainty:
            # Bands are fitted on earlier rows only. The day to spare covers any time zone.
            end = pd.Timestamp(day) + pd.Timedelta(days=1)
            tables.append(history[history.index.tz_localize(None) < end])
        for table in tables:
            digest.update(repr((list(table.columns), str(table.index.tz))).encode())
            digest.update(table.index.asi8.tobytes() + table.to_numpy().tobytes())
        return digest.hexdigest()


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


class StudyFolder:
    def __init__(self, path: Path) -> None:
        """Raises if the folder holds anything but a study that this ieng can resume."""
        self._path = path
        check_replaceable(path, _is_study)
        if (found := read_json(path / _MARKER).get("format", FORMAT)) != FORMAT:
            raise InputError(
                f"{path} is in study format {found}, and this ieng writes format {FORMAT}. "
                "Upgrade ieng, or name another folder."
            )

    def begin(self) -> None:
        """Until `conclude`, no table or report stands that may not match the days."""
        unfinished = {"format": FORMAT, "complete": False}
        if not (self._path / _MARKER).exists():
            with replacing_folder(self._path, _is_study) as draft:
                write_json(unfinished, draft / _MARKER)
        write_json(unfinished, self._path / _MARKER)
        remove_written(self._path, _CONCLUSIONS)

    def read_day(self, day: date) -> tuple[str, DayRecord] | None:
        """Its fingerprint and its record. A damaged file counts as none."""
        stored = read_json(self._day_folder(day) / _RECORD)
        try:
            fingerprint = stored.pop("fingerprint")
            stored["status"] = Status(stored["status"])
            stored["binding"] = [Binding(**each) for each in stored["binding"]]
            stored["figures"] = dict(stored["figures"])
            return fingerprint, DayRecord(**stored)
        except (KeyError, TypeError, ValueError):
            return None

    def write_day(self, day: date, fingerprint: str, record: DayRecord, tables: DayTables) -> None:
        with replacing_folder(self._day_folder(day), lambda _: True) as draft:
            write_json({"fingerprint": fingerprint} | asdict(record), draft / _RECORD)
            for name, table in tables.items():
                write_csv(table, draft / f"{name}.csv")

    def conclude(self, study: Study, report: str) -> None:
        days, binding, page = (self._path / name for name in _CONCLUSIONS)
        write_csv(study.days.rename(index=lambda day: day.date()), days)
        write_csv(study.binding, binding)
        write_atomically(page, report)
        list_as_written(self._path, _CONCLUSIONS)
        write_json(study.summary, self._path / _MARKER)

    def _day_folder(self, day: date) -> Path:
        return self._path / "days" / day.isoformat()


def _is_study(folder: Path) -> bool:
    return "complete" in read_json(folder / _MARKER)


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
            job = partial(run_day, daily.case(day), extensions, daily.peaks[day])
            running[pool.submit(job)] = day
        if not running:
            return
        for future in wait(running, _WAKE_S, return_when=FIRST_COMPLETED).done:
            yield running.pop(future), *_outcome(future)


def _outcome(future: Future[Any]) -> tuple[DayRecord, DayTables]:
    if future.cancelled():
        raise IengError(SCHEDULER_LOST)
    if (error := future.exception()) is not None:
        return failure(error), {}
    return pickle.loads(future.result())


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


def _portable(case: Case) -> Case:
    """Without what ieng never reads, and a worker may be unable to: the user's own classes."""
    case = case.replace(power=case.power, gas=case.gas)
    for net in (case.power, case.gas):
        if net is not None:
            net.pop("profiles", None)
            for table in {"controller", "output_writer"}.intersection(net):
                objects = net[table]["object"]
                kept = [each if is_tap_controller(each) else None for each in objects]
                net[table]["object"] = pd.Series(kept, objects.index, object)
    return case


def gather(
    case: Case, hours: Mapping[date, float], records: Mapping[date, DayRecord], notices: list[str]
) -> Study:
    rows = [
        {"status": records[day].status.value, "hours": hours[day]} | records[day].figures
        for day in hours
    ]
    days = pd.DataFrame(rows, pd.DatetimeIndex(list(hours), name="day"))
    figures = [*_FIGURES, *days.columns[2:].difference(_FIGURES, sort=False)]
    days = days.reindex(columns=["status", "hours", *figures])
    days = days.astype({name: "boolean" if name in _FLAGS else float for name in figures})
    days["reason"] = [records[day].reason for day in hours]

    valid = days[days["status"] == Status.VALID]
    # A day that lacks a figure, such as a gap that is not proven, leaves its total unknown.
    totals = valid[["hours", *figures]].astype(float).sum(skipna=False, min_count=1)
    summary = {
        "format": FORMAT,
        "complete": True,
        "case": case.name,
        "currency": case.settings.currency,
        "robust": case.settings.is_uncertain,
        "criterion": case.settings.bargaining.criterion,
        "days": dict(Counter(days["status"])),
        "total": {name: None if pd.isna(value) else value for name, value in totals.items()},
        "not_checked": one_of_each_kind(text for day in hours for text in records[day].not_checked),
        "notices": notices,
    }
    binding = _binding_table(each for day in hours for each in records[day].binding)
    return Study(case, days, binding, summary)


def _binding_table(found: Iterable[Binding]) -> pd.DataFrame:
    by_limit: dict[str, list[Binding]] = defaultdict(list)
    for each in found:
        by_limit[each.limit].append(each)
    rows = []
    for limit, days in by_limit.items():
        elements: Counter[str] = sum((Counter(day.elements) for day in days), Counter())
        where = ", ".join(name for name, _ in elements.most_common(_NAMED_ELEMENTS))
        rows.append((limit, len(days), sum(day.hours for day in days), where))
    table = pd.DataFrame(rows, columns=["limit", "days", "hours", "mostly_at"]).set_index("limit")
    return table.sort_values("hours", ascending=False, kind="stable")
