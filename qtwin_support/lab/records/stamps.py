"""Dates and times of day, as loggers write them, in seconds."""

import re
import warnings
from contextlib import suppress
from dataclasses import replace

import numpy as np

from qtwin_support.errors import InputError, quoted
from qtwin_support.readers.tables import Column, Selector, Table

_TIME_OF_DAY = re.compile(r"\d\d?:\d\d:\d\d(?:[.,]\d+)?(?: [AP]M)?")
_DATE = re.compile(r"\d{1,4}[-./ ](?:\d\d?|[A-Za-z]{3,9})[-./ ]\d{1,4}.*")


def with_elapsed_time(table: Table, x: Selector) -> tuple[Table, Selector]:
    """The table with its dates, or those of column `x`, as seconds from the first; and the clock's column."""
    stamped = [c for c in table.columns if c.is_text and (_is(_DATE, c) or _is(_TIME_OF_DAY, c))]
    if not stamped or (x is not None and table.column(x) not in stamped):
        return table, x
    clock = stamped[0] if x is None else table.column(x)
    stamps = clock.values
    dates, hours = ([c for c in stamped if _is(form, c)] for form in (_DATE, _TIME_OF_DAY))
    if len(dates) == len(hours) == 1 and ":" not in dates[0].values[0]:
        stamps = dates[0].values + " " + hours[0].values
    elapsed = replace(clock, unit="s", values=_seconds(stamps))
    columns = [elapsed if column is clock else column for column in table.columns]
    return replace(table, columns=columns), columns.index(elapsed) + 1


def _is(form: re.Pattern[str], column: Column) -> bool:
    return bool(form.fullmatch(next(filter(None, column.values), "")))


def _seconds(stamps: np.ndarray) -> np.ndarray:
    """The order of day and month is not guessed: every order that suits the dates must give these times."""
    import pandas as pd
    from pandas.tseries.api import guess_datetime_format

    texts = pd.Series(stamps).str.strip().str.replace(r"(?<=:\d\d),", ".", regex=True)
    # A row of totals, or one whose time is missing, is left out.
    texts = texts.where(texts.str.match(r"\d"))
    first = texts.dropna().iloc[0]
    if undated := bool(_TIME_OF_DAY.fullmatch(first)):
        texts, first = "2000-01-01 " + texts, f"2000-01-01 {first}"
    with warnings.catch_warnings(action="ignore"):
        orders = (False,) if re.match(r"\d{4}", first) else (False, True)
        forms = {guess_datetime_format(first, dayfirst=order) for order in orders}
    readings = []
    for form in ["ISO8601", *filter(None, forms)]:
        with suppress(ValueError):
            times = pd.to_datetime(texts, format=form, utc=True)
            readings.append((times - times.min()).dt.total_seconds().to_numpy(copy=True))
            # It has one order only, so a long log need not be parsed again.
            if form == "ISO8601":
                break
    if not readings or not all(np.array_equal(readings[0], x, equal_nan=True) for x in readings):
        fault = (
            "could have the day or the month first" if readings else "are not all written in one known way"
        )
        raise InputError(
            f"dates such as {quoted(stamps[0])} {fault}. Write them as 2024-03-12 10:15:00, or give --rate."
        )
    seconds, known = readings[0], np.isfinite(readings[0])
    if undated:
        # A time of day starts again at midnight.
        seconds[known] += 86400 * np.r_[0, np.cumsum(np.diff(seconds[known]) < -43200)]
        seconds -= np.nanmin(seconds)
    return seconds
