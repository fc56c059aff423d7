"""The time, as scripts print it and put it into names."""

import re
import time
from datetime import datetime, timedelta
from typing import Any

from rodentspm.batch.matlab.errors import Unsupported
from rodentspm.batch.matlab.library.calls import Call, function, named_options
from rodentspm.batch.matlab.values import Value, flat_numbers, is_text, number_of, text_of

_DAYS_BEFORE_YEAR_ONE = 366  # MATLAB counts days from the year 0, and Python from the year 1
_USUAL_FORM = "dd-mmm-yyyy HH:MM:SS"
_NUMBERED_FORMS = {
    0: _USUAL_FORM,
    1: "dd-mmm-yyyy",
    13: "HH:MM:SS",
    15: "HH:MM",
    29: "yyyy-mm-dd",
    30: "yyyymmddTHHMMSS",
    31: "yyyy-mm-dd HH:MM:SS",
}
# The longer of two symbols comes first.
_SYMBOLS = {
    **{
        "yyyy": "%Y",
        "yy": "%y",
        "mmmm": "%B",
        "mmm": "%b",
        "mm": "%m",
        "dddd": "%A",
        "ddd": "%a",
        "dd": "%d",
    },
    **{"HH": "%H", "hh": "%H", "MM": "%M", "SS": "%S", "ss": "%S"},
}


def day_number(moment: datetime) -> float:
    """Return a moment as MATLAB's serial day number."""
    return (moment - datetime.min) / timedelta(days=1) + 1 + _DAYS_BEFORE_YEAR_ONE


def as_text(moment: datetime, form: str = _USUAL_FORM) -> str:
    """Write a moment in one of datestr's forms."""
    return re.sub("|".join(_SYMBOLS), lambda symbol: moment.strftime(_SYMBOLS[symbol[0]]), form)


def _moment_of(value: Value) -> datetime:
    if is_text(value):
        return datetime.strptime(text_of(value), _python_form(text_of(value)))
    if value.size == 1:
        seconds = round((number_of(value) - 1 - _DAYS_BEFORE_YEAR_ONE) * 86400)
        return datetime.min + timedelta(seconds=seconds)
    year, month, day, hours, minutes, seconds = flat_numbers(value)
    return datetime(int(year), int(month), int(day)) + timedelta(
        hours=hours, minutes=minutes, seconds=seconds
    )


def _python_form(text: str) -> str:
    return "%d-%b-%Y %H:%M:%S" if ":" in text else "%d-%b-%Y"


@function("now")
def _now() -> Value:
    return day_number(datetime.now())


@function("clock")
def _clock() -> Value:
    return [float(part) for part in datetime.now().timetuple()[:6]]


@function("date")
def _date() -> Value:
    return as_text(datetime.now(), _NUMBERED_FORMS[1])


@function("datestr")
def _datestr(moment: Value, form: Value | None = None) -> Value:
    if form is None:
        return as_text(_moment_of(moment))
    return as_text(
        _moment_of(moment), text_of(form) if is_text(form) else _NUMBERED_FORMS[int(number_of(form))]
    )


@function("datetime")
def _datetime(moment: Value | None = None, *arguments: Value) -> Value:
    """Give the time as text, which serves the scripts that print it."""
    if moment is not None and not (is_text(moment) and text_of(moment) in ("now", "today")):
        raise Unsupported("it is supported only for 'now' and 'today'.")
    form = named_options(arguments, "format").get("format")
    # datetime's symbols for months and minutes are datestr's the other way round.
    return as_text(
        datetime.now(), _USUAL_FORM if form is None else text_of(form).translate(str.maketrans("Mm", "mM"))
    )


@function("etime")
def _etime(later: Value, earlier: Value) -> Value:
    return (_moment_of(later) - _moment_of(earlier)).total_seconds()


@function("tic")
def _tic(*, call: Call) -> Any:
    if call.output_count:
        return time.monotonic()
    call.interpreter.stopwatch = time.monotonic()
    return None


@function("toc")
def _toc(start: Value | None = None, *, call: Call) -> Any:
    seconds = time.monotonic() - (call.interpreter.stopwatch if start is None else number_of(start))
    if call.output_count:
        return seconds
    call.interpreter.host.show(f"Elapsed time is {seconds:.6f} seconds.\n")
    return None


@function("cputime")
def _cputime() -> Value:
    return time.process_time()
