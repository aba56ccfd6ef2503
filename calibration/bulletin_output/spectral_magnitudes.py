"""Convert spectral moment magnitudes into entries that can be added to a bulletin."""

from calibration.moment.mwspec.brune_fit import BELOW
from calibration.moment.mwspec.magnitudes import SpectralMagnitudes
from stepdata.formats.bulletins.added_magnitudes import Addition, StationValue


def additions_of(result: SpectralMagnitudes, *, bounds: bool = True) -> dict[str, Addition]:
    """Return each event's Mw entry. Without `bounds`, leave out those that are lower bounds."""
    additions = {}
    for row in result.events.to_dict("records"):
        used, _, fit = result._fits[row["event"]]
        if fit is None or (fit.corner == BELOW and not bounds):
            continue
        if fit.corner == BELOW:
            comment = "A lower bound: the corner frequency may lie below the band."
        elif row["corner_hz"] > 0:
            drop = row["stress_drop_mpa"]
            comment = f"Corner frequency {fit.corner_hz:.3g} Hz, stress drop {drop:.2g} MPa."
        else:
            comment = f"Corner frequency above {fit.corner_limits[0]:.3g} Hz."
        if row["flags"]:
            comment += f" Flags: {row['flags']}."
        if result._subject.emulated:
            comment += " Emulated data."
        stations = [each.station for each in used]
        additions[row["event"]] = Addition(
            type="Mw",
            value=fit.magnitude,
            std=fit.std,
            count=len(fit.station_mw),
            method="mwspec",
            comment=comment,
            stations=tuple(
                StationValue(s.station, s.channel, mw, std, 1 / stations.count(s.station), "")
                for s, mw, std in zip(used, fit.mw.tolist(), fit.mw_std.tolist(), strict=True)
            ),
        )
    return additions
