"""Tabulate the gaps and disturbances that a comparison of records leaves out."""

from collections.abc import Sequence

from calibration.fitting.result import Exclusion
from calibration.report.view import Fixed, Grid

#: The table shows this many intervals; a noisy day has dozens.
_LISTED = 10


def exclusions_grid(stretches: Sequence[Exclusion]) -> Grid:
    longest = sorted(stretches, key=lambda each: each.begin - each.end)[:_LISTED]
    title = f"Set aside: {sum(each.end - each.begin for each in stretches):.0f} s in all"
    if len(stretches) > _LISTED:
        title += f", the longest {_LISTED} of {len(stretches)} stretches"
    rows = [(Fixed(s.begin, 0), Fixed(s.end, 0), s.reason) for s in stretches if s in longest]
    return Grid(title, ["from (s)", "to (s)", "why"], rows)
