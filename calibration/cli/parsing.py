"""Parse the values of command-line options: lists, pairs, ranges, times and NAME=VALUE items."""

import math
from collections.abc import Sequence

from instrument_sim.errors import InputError, located


def numbers(option: str, text: str) -> list[float]:
    """Parse a list of finite numbers such as "1,3,5"."""
    try:
        values = [float(word) for word in text.split(",")]
    except ValueError:
        values = [math.nan]
    if not all(map(math.isfinite, values)):
        raise InputError(f'{option}: "{text:.60}" is not a list of numbers. Write it like 1,3,5.')
    return values


def pair(option: str, text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    values = numbers(option, text)
    if len(values) != 2:
        raise InputError(f'{option}: "{text:.60}" is not two numbers. Write it like 0.2,20.')
    return values[0], values[1]


def names(text: str | None) -> list[str]:
    """Split a list of names such as "HH,BH" at commas and spaces."""
    return (text or "").replace(",", " ").split()


def assignments(option: str, texts: Sequence[str] | None) -> dict[str, str]:
    """Parse items such as "a=1,b=2", from an option given once or several times, into a dict."""
    parsed = {}
    for item in ",".join(texts or ()).split(",") if texts else ():
        name, mark, value = item.rpartition("=")
        if not mark or not name.strip() or not value.strip():
            raise InputError(
                f'{option}: "{item:.60}" is not NAME=VALUE. Separate several with commas.'
            )
        parsed[name.strip()] = value.strip()
    return parsed


def values(option: str, texts: Sequence[str] | None) -> dict[str, float]:
    return {name: numbers(option, text)[0] for name, text in assignments(option, texts).items()}


def ranges(option: str, texts: Sequence[str] | None) -> dict[str, tuple[float, float]]:
    """Parse named ranges such as "a=1:2", of which either end may be left out."""
    parsed = {}
    for name, text in assignments(option, texts).items():
        low, mark, high = text.partition(":")
        if not mark:
            raise InputError(f'{option}: "{text:.60}" is not a range. Write it like {name}=0.5:2.')
        parsed[name] = (numbers(option, low or "-1e30")[0], numbers(option, high or "1e30")[0])
    return parsed


def moment(option: str, text: str | None) -> float | None:
    from stepdata.dates import parse_time

    with located(option):
        return None if text is None else parse_time(text)


def run_numbers(option: str, text: str | None) -> list[int] | None:
    """Parse a list of run numbers such as "2,3"."""
    if text is None:
        return None
    words = text.replace(",", " ").split()
    if not words or not all(word.isdecimal() for word in words):
        raise InputError(f'{option}: "{text}" is no list of runs. Give their numbers, such as 2,3.')
    return [int(word) for word in words]
