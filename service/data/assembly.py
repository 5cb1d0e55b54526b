"""From a frame to a table: its rows chosen, timed, ordered and merged."""

from dataclasses import replace

import numpy as np

from ...core.errors import SpecError
from ...core.observing.calendars import DATES
from ...core.observing.file_time import FileTime, rounded
from ...core.observing.format import Format, RecordFormat, SeriesFormat, SnapshotFormat
from ...core.observing.series import SeriesIndex
from ...core.observing.table import FIELD, Table
from ...core.schema.section import Floats
from ...core.spec.limits import Limits
from . import labels, records, replicates, sentinels, times, timing
from . import series as several
from .frame import KEYS, Frame, Series
from .room import check_beside
from .unsettled import UnsettledError

_FEW_WORDS = 100
_SERIES_BYTES = 96  # for each row, to sort the series


def _set_aside(frame: Frame, format: Format) -> None:
    timing.set_index_aside(frame, format)
    labels.keep_rows(frame, format)
    for name in format.ignore:
        if name not in frame.left_out:
            frame.named(name, "ignore").role = "ignored"


def _others(frame: Frame) -> dict[str, str]:
    aside = sorted((s for s in frame.columns if s.role), key=lambda s: not (s.role or "").startswith("time"))
    return {series.label: series.role or "" for series in aside}


def _few_words(frame: Frame) -> dict[str, tuple[str, ...]]:
    few = [s for s in frame.columns if s.role == "text" and s.words and len(s.words) <= _FEW_WORDS]
    return {series.label: tuple(labels.words(series)) for series in few[:_FEW_WORDS]}


def _table(frame: Frame, model_times: Floats, file_time: FileTime, dates: Floats | None) -> Table:
    measured, rows = frame.measured, frame.rows
    if not measured:
        message = f"has no column of numbers beside the time; set {KEYS}.every if it has no times"
        raise UnsettledError((FIELD, message), every=1)
    if not np.isfinite(model_times[[0, -1]]).all():
        raise SpecError((FIELD, f"has times too far from the origin; set {KEYS}.origin"))
    for series in frame.columns:
        if series.role and series.suspicion and series.role != "labels":
            raise SpecError((FIELD, series.suspicion))
    in_order = rows[-1] - rows[0] == len(rows) - 1 and (rows[1:] > rows[:-1]).all()
    return Table(
        times=model_times,
        names=tuple(series.label for series in measured),
        rows=range(rows[0], rows[-1] + 1) if in_order else rows,
        problems={n: series.problem for n, series in enumerate(measured) if series.problem},
        file_time=file_time,
        dates=dates,
        others=_others(frame),
        notes=tuple(frame.notes),
        doubts={n: series.doubt for n, series in enumerate(measured) if series.doubt},
        suspects={n: series.suspicion for n, series in enumerate(measured) if series.suspicion},
        labels=_few_words(frame),
        values=frame.packed(),
    )


def _refuse_times(format: Format) -> None:
    for key in ("time_column", "time_counts", "pivot"):
        if getattr(format, key):
            raise SpecError((f"{KEYS}.{key}", f"cannot go with {KEYS}.every; keep one"))


def _untimed(frame: Frame, format: Format, every: float) -> Table:
    _refuse_times(format)
    model_times = np.arange(len(frame.rows), dtype=float)
    labels.refuse_several(frame)
    sentinels.clear(frame, format)
    model_times *= every
    file_time = times.of_rows(format)
    rounded(model_times, model_times[-1])
    if file_time.months and every * file_time.months % 1 == 0 and file_time.reaches(model_times[-1]):
        return _table(
            frame,
            model_times,
            file_time,
            file_time.monthly(model_times, np.zeros(1), np.array([file_time.start])),
        )
    return _table(frame, model_times, replace(file_time, months=0.0), None)


def _of_records(frame: Frame, format: Format, limits: Limits) -> Table:
    """No row is merged with another, and no label becomes a column."""
    for key in ("every", "pivot"):
        if getattr(format, key):
            raise SpecError(
                (f"{KEYS}.{key}", "is not for records, which each have a time and a place; remove it")
            )
    if isinstance(format, SnapshotFormat) and not timing.is_given(frame, format):
        replicates.note_copies(frame, limits)
        header = records.header(frame, format)
        return replace(_table(frame, np.zeros(len(frame.rows)), FileTime(), None), header=header)
    time, finest, guessed = timing.find(frame, format)
    if guessed:
        remedy = f"name it in {KEYS}.time_column"
        raise SpecError((FIELD, f"has no column named time, which records need; add it, or {remedy}"))
    packed, counting = times.as_dates(frame, time, format)
    finest = timing.add_time_of_day(frame, time, format) or finest or packed
    if not (time.values[1:] >= time.values[:-1]).all():
        frame.take(np.argsort(time.values, kind="stable"))
    replicates.note_copies(frame, limits)
    header = records.header(frame, format)
    dates = time.values.copy() if time.unit == DATES else None
    file_time = times.to_model_time(time, format, frame.calendar, finest, counting)
    return replace(
        _table(frame, time.values.copy(), file_time, dates if file_time.months else None), header=header
    )


def _of_untimed_series(
    frame: Frame, format: Format, every: float, column: Series, index: SeriesIndex
) -> Table:
    _refuse_times(format)
    sentinels.clear(frame, format)
    model_times = several.number_rows(column.values) * every
    frame.take(order := np.argsort(model_times, kind="stable"))
    index = replace(index, codes=column.values.astype(np.intp))
    file_time = replace(times.of_rows(format), months=0.0)
    return replace(
        _table(frame, rounded(model_times[order], model_times.max()), file_time, None), series=index
    )


def _of_series(frame: Frame, format: SeriesFormat, limits: Limits) -> Table:
    """The columns are told apart once for the whole file. Rows are merged within each series."""
    check_beside(frame.block.nbytes + _SERIES_BYTES * len(frame.rows), limits)
    is_marked = replicates.are_marked(frame)
    column, names = several.read_labels(frame, format)
    index = SeriesIndex(names, np.zeros(0, np.intp))
    if format.every:
        column.role = several.ROLE
        return _of_untimed_series(frame, format, format.every, column, index)
    column.role = "ignored"  # so that it is not taken for the time
    time, finest, guessed = timing.find(frame, format)
    if time is column:
        raise SpecError(("observations.series", "names the time; name a column of labels"))
    packed, counting = times.as_dates(frame, time, format)
    finest = timing.add_time_of_day(frame, time, format) or finest or packed
    column.role, calendar, name = several.ROLE, frame.calendar, time.label
    pairs = several.string_together(frame, column, time)
    with several.without_traits(frame, column):
        label = labels.find(frame, time, [], format)
    replicates.drop_copies(frame, time, label, format, limits)
    others = {}
    if label:
        wide = labels.pivoted(frame, time, label, limits)
        frame, time, others = wide, wide.columns[0], _others(frame)
    sentinels.clear(frame, format)
    replicates.merge(frame, time, is_marked, format, limits)
    codes, time.values[:] = pairs[:, time.values.astype(np.intp)]
    frame.take(order := np.argsort(time.values, kind="stable"))
    index = replace(index, codes=codes[order].astype(np.intp))
    if is_dated := time.unit == DATES:
        dates = time.values.copy()
        clocks = several.own_clocks(time, index, format, calendar, finest, counting)
        frame.take(order := np.argsort(time.values, kind="stable"))
        index = SeriesIndex(names, index.codes[order], clocks, dates[order])
        file_time = replace(min(clocks, key=lambda clock: clock.start), months=0.0)
    else:
        file_time = times.to_model_time(time, format, calendar, finest, counting)
    table = _table(frame, time.values.copy(), file_time, None)
    return replace(
        table,
        guessed_time=name if guessed and not is_dated else None,
        others=others or table.others,
        pivot=label.label if label else None,
        series=index,
    )


def assemble(frame: Frame, format: Format, limits: Limits) -> Table:
    """The table takes over the frame's memory."""
    _set_aside(frame, format)
    if isinstance(format, RecordFormat):
        return _of_records(frame, format, limits)
    if isinstance(format, SeriesFormat):
        return _of_series(frame, format, limits)
    if format.every:
        return _untimed(frame, format, format.every)
    time, finest, guessed = timing.find(frame, format)
    packed, counting = times.as_dates(frame, time, format)
    finest = timing.add_time_of_day(frame, time, format) or finest or packed
    restarting = labels.restarts(frame, time)
    as_given = time.unit != DATES
    doubt = timing.doubt(time) if guessed and as_given else None
    if not (time.values[1:] >= time.values[:-1]).all():
        frame.take(np.argsort(time.values, kind="stable"))
    label = labels.find(frame, time, restarting, format)
    calendar = frame.calendar
    if doubt and not label:
        raise doubt
    name = time.name or (time.label if any(s.name for s in frame.columns) else None)
    is_marked = replicates.are_marked(frame)
    replicates.drop_copies(frame, time, label, format, limits)
    others = {}
    if label:
        wide = labels.pivoted(frame, time, label, limits)
        frame, time, others = wide, wide.columns[0], _others(frame)
    sentinels.clear(frame, format)
    replicates.merge(frame, time, is_marked, format, limits)
    dates = None if as_given else time.values.copy()
    file_time = times.to_model_time(time, format, calendar, finest, counting)
    dates = dates if file_time.months else None
    table = _table(frame, time.values.copy(), file_time, dates)
    return replace(
        table,
        guessed_time=name if guessed and as_given else None,
        others=others or table.others,
        pivot=label.label if label else None,
    )
