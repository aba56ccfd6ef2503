"""Present the comparison of a sensor with a reference as a verdict, tables and JSON."""

import numpy as np

from calibration.report.view import Fixed, Grid, View, cell, lazy_figure
from calibration.sensor.colocated.comparison import Colocation
from calibration.sensor.colocated.figure import colocation_figure, relative_figure
from calibration.sensor.colocated.relative_calibration import RelativeCalibration
from calibration.sensor.side_by_side.excluded_table import exclusions_grid
from calibration.sensor.sine.view import constant_rows, constants_phrase
from calibration.sensor.verdict.view import coverage_notes


def sensors_view(result: Colocation | RelativeCalibration) -> View:
    return colocation_view(result) if isinstance(result, Colocation) else relative_view(result)


def colocation_view(result: Colocation) -> View:
    used = result.used
    band = result.frequencies[used][[0, -1]].tolist()
    keys = ("factor", "verdict", "reason", "checked", "unchecked", "hints", "delay", "set_aside")
    coherence = float(np.mean(result.coherence[used]))
    columns = ["factor", "from (Hz)", "to (Hz)", "mean coherence", "delay (s)"]
    summary = Grid("", columns, [(result.factor, *band, coherence, Fixed(result.delay, 4))])
    gain = f"True gain over stated gain: {cell(result.factor)}"
    gain += ", if the reference's metadata are right."
    caption = "Measured over stated response, and coherence. The phase includes the delay."
    return View(
        title=result._subject.source,
        verdict=f"{result.verdict.upper()}: {result.reason}. {gain}" if result.verdict else gain,
        ok=result.verdict in (None, "pass"),
        data={
            **{key: getattr(result, key) for key in keys},
            "band_hz": band,
            "coherence": coherence,
            "response": {
                "frequency_hz": result.frequencies[used],
                "ratio": np.abs(result.ratio[used]),
                "phase_deg": np.degrees(np.angle(result.ratio[used])),
                "coherence": result.coherence[used],
                "ratio_std": np.abs(result.ratio[used]) * result.std[used],
                "phase_std_deg": np.degrees(result.std[used]),
            },
        },
        tables=[summary, exclusions_grid(result.set_aside)],
        notes=[
            *coverage_notes(result),
            f"The phase is judged without the delay of {result.delay:z.4f} s; the plot keeps it.",
        ],
        warnings=result.warnings,
        figures={caption: lazy_figure(colocation_figure, result)},
        emulated=result._subject.emulated,
    )


def relative_view(result: RelativeCalibration) -> View:
    curve, unit = result.response, f"{result.chain.output_unit}/(m/s)"
    constants = constants_phrase(result.parameters)
    verdict = f"{cell(result.sensitivity)} {unit} at {result.frequency:.3g} Hz"
    verdict += f"; {constants}." if constants else "."
    band = f"from {result.band[0]:.3g} to {result.band[1]:.3g} Hz"
    verdict += f" The model holds {band}, if the reference's metadata are right."
    keys = ("parameters", "converged", "sensitivity", "reversed_polarity", "set_aside")
    rows = constant_rows(result.parameters) if result.converged else []
    caption = "The measured response, with 95 % intervals, and the model with the delay."
    return View(
        title=result._subject.source,
        verdict=verdict if result.converged else "FAILED: the model does not follow the response.",
        ok=result.converged,
        data={key: getattr(result, key) for key in keys}
        | {
            "frequency_hz": result.frequency,
            "unit": unit,
            "band_hz": result.band,
            "response": {
                "frequency_hz": curve.frequencies,
                "amplitude": np.abs(curve.ratio),
                "amplitude_std": np.abs(curve.ratio) * curve.std,
                "phase_deg": np.angle(curve.ratio, deg=True),
                "phase_std_deg": np.degrees(curve.std),
            },
        },
        tables=[Grid("Constants", ["name", "value"], rows), exclusions_grid(result.set_aside)],
        notes=[
            "Uncertainties are one standard deviation, without those of the reference.",
            "The delay (s) against the reference is fitted, and is not part of the model.",
        ],
        warnings=result.warnings,
        figures={caption: lazy_figure(relative_figure, result)},
        emulated=result._subject.emulated,
    )
