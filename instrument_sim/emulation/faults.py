"""The noise and faults that an emulation can add between the ground and the record."""

from dataclasses import dataclass, fields

from instrument_sim.argument_checks import checks_keywords
from instrument_sim.array_types import require_numbers
from instrument_sim.errors import InputError


@checks_keywords
@dataclass(frozen=True, kw_only=True)
class Faults:
    """The noise and faults to add to an emulated record. All are absent by default.

    noise: white, at the recorder; rms in the output unit.
    sensor_noise: white ground acceleration, in (m/s²)/√Hz.
    hum: amplitude at `hum_frequency` Hz, as a fraction of full scale.
    glitch: a 20-ms spike at the fourth (or last) switching, as a fraction of the first step.
    line_noise: rms over the telephone band, as a fraction of the carrier's amplitude.
    crosstalk: another line's carrier on the same frequency, as a fraction of this one.
    dropouts: half-second losses of the carrier, per hour.
    """

    noise: float = 0.0
    sensor_noise: float = 0.0
    hum: float = 0.0
    hum_frequency: float = 10.0
    glitch: float = 0.0
    line_noise: float = 0.0
    crosstalk: float = 0.0
    dropouts: float = 0.0

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            require_numbers(**{field.name: value})
            largest = 7200 if field.name == "dropouts" else 1e12
            if not 0 <= value <= largest:
                raise InputError(f"{field.name} is {value:g}. Give a number from 0 to {largest:g}.")

    @property
    def on_line(self) -> bool:
        """Whether any fault acts on the telephone line."""
        return bool(self.line_noise or self.crosstalk or self.dropouts)
