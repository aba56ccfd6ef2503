"""Tables and sentences for comparisons and conversions of magnitudes."""

import math

from calibration.magnitude.compare.comparison import Comparison
from calibration.magnitude.compare.figure import comparison_figure, converted_figure
from calibration.magnitude.compare.relation import ConvertedMagnitudes
from calibration.report.view import Grid, View, counted, lazy_figure, public_fields

_LABELS = {"chi_square": "chi square per degree of freedom"}


def comparison_view(result: Comparison) -> View:
    names = result._names
    rows = [(_LABELS.get(key, key), value) for key, value in public_fields(result).items()]
    return View(
        title=f"Magnitudes: {names[1]} against {names[0]}",
        verdict=f"Second minus first: {result.difference.value:+.3f}, scatter "
        f"{result.scatter:.3f}, over {counted(result.count, 'event')}.",
        data=public_fields(result),
        tables=[Grid("second = slope × first + intercept", ["quantity", "value"], rows)],
        notes=result._notes,
        warnings=result.warnings,
        figures={"The two sets of magnitudes.": lazy_figure(comparison_figure, result, names)},
        emulated=result._subject.emulated,
    )


def converted_view(result: ConvertedMagnitudes) -> View:
    relation, events = result.relation, result.events
    shown = events[["event", "magnitude", "converted", "converted_std", "extrapolated"]]
    shown = shown.dropna(subset="converted")
    to = f" to {relation.to_type}" if relation.to_type else ""
    beyond = f", {events['extrapolated'].sum()} by extrapolation"
    if all(map(math.isinf, relation.valid)) and not events["extrapolated"].any():
        beyond, shown = "; the relation's range is unknown", shown.drop(columns="extrapolated")
    return View(
        title=f"Magnitudes of {result._subject.source}, by the relation '{relation.name}'",
        verdict=f"{counted(int(events['converted'].count()), 'magnitude')} converted{to}{beyond}.",
        data={"relation": relation.name, "type": relation.to_type, "events": events},
        tables=[Grid.of("Events", shown, decimals=2)],
        notes=[f"The relation: {relation.source}."] if relation.source else [],
        warnings=result.warnings,
        figures={"The converted magnitudes.": lazy_figure(converted_figure, result)},
        emulated=result._subject.emulated,
    )
