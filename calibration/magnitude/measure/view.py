"""Tables and sentences for measured amplitudes."""

from calibration.magnitude.measure.measurement import MeasuredReadings
from calibration.report.view import Grid, View, counted


def amplitudes_view(result: MeasuredReadings) -> View:
    rows = result.rows
    shown = ["event", "station", "channel", "amplitude", "unit", "period_s", "snr", "epicentral_km"]
    measured = int(rows["amplitude"].notna().sum())
    return View(
        title="Amplitudes",
        verdict=f"{measured} of {counted(len(rows), 'window')} measured, for "
        f"{counted(rows['event'].nunique(), 'event')}.",
        ok=result._complete,
        data={"readings": rows},
        tables=[Grid.of("", rows[[*shown, "flags"]])],
        warnings=result.warnings,
        emulated="emulated" in rows,
    )
