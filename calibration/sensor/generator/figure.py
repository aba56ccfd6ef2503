"""Draw the steps of a record, and the generator constant that each of them gives."""

import math

from calibration.report.figure_style import BLUE, GREY, PALE, RED, Figure, literal, panels
from calibration.sensor.generator.generator_constant import GeneratorConstant

_MOTIONS = {"displacement": "Displacement (mm)", "tilt": "Acceleration (mm/s²)"}
#: Steps further than this fraction from the result would flatten the others, and are not drawn.
_SHOWN = 0.3


def generator_figure(result: GeneratorConstant) -> Figure:
    figure, axes = panels("a;b;c", 6.2, sharex=True)
    record, value = result._record, result.generator.value
    axes["a"].plot(record.times, record.samples, color=GREY, linewidth=0.6)
    axes["a"].set(title="Record; steps set aside are red", ylabel=literal(record.unit))
    for number, step in enumerate(result.steps):
        colour = RED if step.reason else BLUE
        axes["a"].axvspan(step.begin, step.end, color=colour, alpha=0.15, linewidth=0)
        if not result.fit:
            times, course = result._courses[number]
            axes["b"].plot(times, 1e3 * course, "-", color=colour, linewidth=0.8)
        if abs(step.generator / value - 1) < _SHOWN:
            marker = "^" if step.direction > 0 else "v"
            axes["c"].plot((step.begin + step.end) / 2, step.generator, marker, color=colour)
    if result.fit:
        traces = result.fit.traces
        shift = result.steps[0].begin - result.fit.steps[0].onset
        axes["b"].plot(traces.times + shift, traces.residual, color=BLUE, linewidth=0.6)
        axes["b"].set(title="Record minus fit", ylabel=literal(result.fit._subject.unit))
    else:
        reach = 1.6e3 * result.size
        axes["b"].set(title="Motion, from the rest before each step", ylim=(-reach, reach))
        axes["b"].set_ylabel(_MOTIONS[result.method])
    if math.isfinite(result.generator.std):
        axes["c"].axhspan(*result.generator.interval, color=PALE, label="95 %, all errors")
    axes["c"].axhline(value, color=BLUE, linewidth=0.8, label="mean")
    if result.stated:
        axes["c"].axhline(result.stated, color="black", linestyle="--", label="stated")
    axes["c"].set(title="Generator constant", xlabel="Time (s)", ylabel=result.unit)
    axes["c"].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3)
    return figure
