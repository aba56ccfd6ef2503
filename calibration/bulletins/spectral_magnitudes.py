"""Spectral magnitudes as additions to a bulletin."""

from calibration.moment.mwspec.brune_fit import BELOW
from calibration.moment.mwspec.magnitudes import SpectralMagnitudes
from stepdata.formats.bulletins.addition import Addition, StationValue


def additions_of(result: SpectralMagnitudes, *, bounds: bool = True) -> dict[str, Addition]:
    """Without `bounds`, for a format that cannot mark them, lower bounds are left out."""
    found = {}
    for row in result.events.to_dict("records"):
        used, _, fit = result._fits[row["event"]]
        if fit is None or (fit.corner == BELOW and not bounds):
            continue
        comment = (
            "A lower bound: the corner frequency may lie below the band."
            if fit.corner == BELOW
            else f"Corner frequency {fit.corner_hz:.3g} Hz, stress drop "
            f"{row['stress_drop_mpa']:.2g} MPa."
            if row["corner_hz"] > 0
            else f"Corner frequency above {fit.corner_limits[0]:.3g} Hz."
        )
        stations = [each.station for each in used]
        found[row["event"]] = Addition(
            type="Mw",
            value=fit.magnitude,
            std=fit.std,
            count=len(fit.station_mw),
            method="mwspec",
            comment=comment
            + f" Flags: {row['flags']}." * bool(row["flags"])
            + " Emulated data." * result._subject.emulated,
            stations=tuple(
                StationValue(s.station, s.channel, mw, std, 1 / stations.count(s.station), "")
                for s, mw, std in zip(used, fit.mw.tolist(), fit.mw_std.tolist(), strict=True)
            ),
        )
    return found
