"""Write responses as SEED RESP text, which ObsPy reads but does not write."""

from collections.abc import Iterator
from typing import Any

from stepdata.formats.responses.inventory_writer import OPEN_START


def resp_text(inventory: Any) -> str:
    lines: list[str] = []
    for network in inventory:
        for station in network:
            for channel in station:
                lines += _channel(network.code, station.code, channel)
    return "\n".join(lines) + "\n"


def _field(code: str, label: str, value: Any) -> str:
    text = f"{value:+.12E}" if isinstance(value, float) else str(value)
    return f"{code}     {label + ':':<39}{text}"


def _date(moment: Any) -> str:
    return moment.strftime("%Y,%j,%H:%M:%S") if moment else "No Ending Time"


def _channel(network: str, station: str, channel: Any) -> Iterator[str]:
    from obspy import UTCDateTime

    yield "#"
    yield _field("B050F03", "Station", station)
    yield _field("B050F16", "Network", network)
    yield _field("B052F03", "Location", channel.location_code or "??")
    yield _field("B052F04", "Channel", channel.code)
    yield _field("B052F22", "Start date", _date(channel.start_date or UTCDateTime(OPEN_START)))
    yield _field("B052F23", "End date", _date(channel.end_date))
    for number, stage in enumerate(_stages_for_obspy(channel.response.response_stages), 1):
        stage.stage_sequence_number = number
        yield "#"
        if hasattr(stage, "poles"):
            yield from _poles_and_zeros(stage)
        elif hasattr(stage, "numerator"):
            yield from _coefficients(stage)
        else:
            yield from _response_list(stage)
        yield from _gain(stage.stage_sequence_number, stage.stage_gain, stage.stage_gain_frequency)
    overall = channel.response.instrument_sensitivity
    yield from _gain(0, overall.value, overall.frequency)


def _stages_for_obspy(stages: list[Any]) -> Iterator[Any]:
    """Yield the stages, adding one of gain 1 after a response list in mm, on which ObsPy fails."""
    from obspy.core.inventory import PolesZerosResponseStage

    for stage in stages:
        if hasattr(stage, "response_list_elements") and stage.output_units == "mm":
            stage.output_units, f = "count", stage.stage_gain_frequency
            yield stage
            kind = "LAPLACE (RADIANS/SECOND)"
            yield PolesZerosResponseStage(0, 1.0, f, "count", "mm", kind, f, [], [])
        else:
            yield stage


def _heading(blockette: str, first: int, stage: Any) -> Iterator[str]:
    yield _field(f"{blockette}F{first:02d}", "Stage sequence number", stage.stage_sequence_number)
    for offset, side, unit in ((1, "in", stage.input_units), (2, "out", stage.output_units)):
        name = "COUNTS" if unit == "count" else unit.upper()
        code = f"{blockette}F{first + offset:02d}"
        yield _field(code, f"Response {side} units lookup", f"{name} - {name}")


def _poles_and_zeros(stage: Any) -> Iterator[str]:
    yield _field("B053F03", "Transfer function type", "A [Laplace Transform (Rad/sec)]")
    yield from _heading("B053", 4, stage)
    yield _field("B053F07", "A0 normalization factor", float(stage.normalization_factor))
    yield _field("B053F08", "Normalization frequency", float(stage.normalization_frequency))
    yield _field("B053F09", "Number of zeroes", len(stage.zeros))
    yield _field("B053F14", "Number of poles", len(stage.poles))
    for code, roots in (("B053F10-13", stage.zeros), ("B053F15-18", stage.poles)):
        for index, root in enumerate(roots):
            errors = [complex(e or 0) for e in (root.lower_uncertainty, root.upper_uncertainty)]
            real, imaginary = max(abs(e.real) for e in errors), max(abs(e.imag) for e in errors)
            parts = complex(root).real, complex(root).imag, real, imaginary
            yield f"{code} {index:4d} " + " ".join(f"{part:+.12E}" for part in parts)


def _coefficients(stage: Any) -> Iterator[str]:
    yield _field("B054F03", "Transfer function type", "D")
    yield from _heading("B054", 4, stage)
    yield _field("B054F07", "Number of numerators", len(stage.numerator))
    yield _field("B054F10", "Number of denominators", len(stage.denominator))
    for code, values in (("B054F08-09", stage.numerator), ("B054F11-12", stage.denominator)):
        for index, value in enumerate(values):
            yield f"{code} {index:4d} {float(value):+.12E} +0.0E+00"
    yield "#"
    yield _field("B057F03", "Stage sequence number", stage.stage_sequence_number)
    yield _field("B057F04", "Input sample rate", float(stage.decimation_input_sample_rate))
    yield _field("B057F05", "Decimation factor", stage.decimation_factor)
    yield _field("B057F06", "Decimation offset", stage.decimation_offset)
    yield _field("B057F07", "Estimated delay (seconds)", float(stage.decimation_delay))
    yield _field("B057F08", "Correction applied (seconds)", float(stage.decimation_correction))


def _response_list(stage: Any) -> Iterator[str]:
    yield from _heading("B055", 3, stage)
    yield _field("B055F06", "Number of responses listed", len(stage.response_list_elements))
    for index, row in enumerate(stage.response_list_elements):
        f, amplitude, phase = float(row.frequency), float(row.amplitude), float(row.phase)
        yield f"B055F07-11 {index:4d} {f:+.12E} {amplitude:+.12E} +0.0E+00 {phase:+.12E} +0.0E+00"


def _gain(number: int, gain: float, frequency: float) -> Iterator[str]:
    word = "gain" if number else "sensitivity"
    yield "#"
    yield _field("B058F03", "Stage sequence number", number)
    yield _field("B058F04", word.capitalize(), float(gain))
    yield _field("B058F05", f"Frequency of {word}", f"{frequency:+.12E} HZ")
    yield _field("B058F06", "Number of calibrations", 0)
