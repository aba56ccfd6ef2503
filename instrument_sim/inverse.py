"""The band-limited inverse of a chain: from its record to the ground, or to another instrument."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from instrument_sim import units
from instrument_sim.argument_checks import checks_keywords
from instrument_sim.array_types import Complexes, Floats, floats_of
from instrument_sim.chain import Chain, as_chain, derivatives, transfer_of
from instrument_sim.display import Shown
from instrument_sim.errors import InputError, located
from instrument_sim.linear.transfer import Polynomial, Section, Transfer, product_at
from instrument_sim.stages.digital_and_tabulated import Digital

if TYPE_CHECKING:
    import control
    import sympy

#: The taper reaches zero at these multiples of the band's low and high end.
TAPER_BELOW, TAPER_ABOVE = 0.5, 1.2
#: Long digital filters are slow to evaluate and responses are smooth, so above this many
#: frequencies they are interpolated between so many even and so many logarithmic knots.
_MOST_EXACT, _KNOTS = 100_000, 20_000
#: In the causal form, each Butterworth filter has this order more than the inverse needs.
_SPARE_ORDER = 2
#: An undamped pair of zeros is inverted as if it had this damping, so that it rings out.
_LEAST_DAMPING = 1e-3


@checks_keywords
@dataclass(frozen=True)
class Inverse(Shown):
    """The filter that turns a record of `chain` into ground motion or another instrument's record.

    `band` is its two corners in Hz. `to` is "m", "m/s", "m/s^2" or the other instrument's chain.
    A chain may also be a preset's name, a file, an ObsPy `Response` or a python-control system.

    `response` is exact within the band, in amplitude and phase, and is for whole records.
    `symbolic`, `state_space` and `causal_response` give the filter that can run forward in
    time. It has Butterworth corners at the band's ends, with their phase; zeros in the right
    half-plane are mirrored, which keeps the amplitude; and digital and table stages count by
    their gain alone.

    >>> from instrument_sim import Seismometer
    >>> sensor = Chain((Seismometer(period=1.0, damping=0.5, generator=100.0),))
    >>> abs(Inverse(sensor, (0.1, 20.0), to="m/s").response([0.01, 1.0])).round(6).tolist()
    [0.0, 0.01]
    """

    chain: Chain
    band: tuple[float, float]
    to: Chain | str = field(default="m", kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "chain", as_chain(self.chain))
        if not (isinstance(self.to, str) and self.to in units.KNOWN):
            with located(f"to is no unit ({', '.join(units.GROUND)}), and no model"):
                object.__setattr__(self, "to", as_chain(self.to))
        object.__setattr__(self, "band", tuple(floats_of(self.band, "the band").ravel().tolist()))
        if len(self.band) != 2 or not 0 < self.band[0] < self.band[1] < math.inf:
            raise InputError(f"the band is {self.band}. Give two rising frequencies above 0 Hz.")
        derivatives(self.chain, self._per)

    @property
    def input_unit(self) -> str:
        """The unit of the record, such as "counts"."""
        return self.chain.output_unit

    @property
    def output_unit(self) -> str:
        """The unit of the ground motion, or of the other instrument's record."""
        return self.to if isinstance(self.to, str) else self.to.output_unit

    def response(self, frequencies: ArrayLike) -> Complexes:
        """Output per unit of the record at `frequencies` (Hz).

        Cosine tapers without phase take it to zero at half the band's low end and at 1.2 times
        its high end. It is zero too where a chain is undefined, as outside a table.
        """
        f = floats_of(frequencies, "frequencies")
        low, high = self.band
        rise = np.clip((f / low - TAPER_BELOW) / (1 - TAPER_BELOW), 0, 1)
        fall = np.clip((TAPER_ABOVE - f / high) / (TAPER_ABOVE - 1), 0, 1)
        taper = (np.sin(np.pi / 2 * rise) * np.sin(np.pi / 2 * fall)) ** 2
        value = np.zeros(f.shape, dtype=complex)
        inside = f[taper > 0]
        if len(inside) > _MOST_EXACT:
            ends = inside.min(), inside.max()
            knots = np.union1d(np.geomspace(*ends, _KNOTS), np.linspace(*ends, _KNOTS))
            value[taper > 0] = np.interp(inside, knots, self._ratio(knots))
        else:
            value[taper > 0] = self._ratio(inside)
        return np.where(np.isfinite(value), value, 0) * taper

    def causal_response(self, frequencies: ArrayLike) -> Complexes:
        """Return the complex response of the causal form of the filter at `frequencies` (Hz)."""
        s = 1j * math.tau * floats_of(frequencies, "frequencies")
        return np.asarray(product_at(_sections(self._causal_transfer()), s))

    @property
    def poles(self) -> Complexes:
        """The poles of the causal form of the filter, in rad/s."""
        return self._causal_transfer().poles

    def state_space(self) -> "control.StateSpace":
        """The causal filter as a cascade of scaled sections."""
        from instrument_sim.linear.state_space import as_control

        return as_control(self._causal_transfer())

    def symbolic(self, *, numbers: bool = False) -> "sympy.Expr":
        """The causal filter in `s`.

        Its symbols are those of `Chain.symbolic`, the target's with `target_` in front, and
        `f_low` and `f_high` in Hz. It holds numbers if asked, or if zeros had to be moved.
        """
        import sympy

        s = sympy.Symbol("s")
        own = transfer_of(self.chain).numerators
        if numbers or any(_mirror_roots(factor) != factor for factor in own):
            return sympy.sympify(product_at(_sections(self._causal_transfer()), s))
        expression = 1 / self.chain.symbolic(per=self._per)
        if isinstance(self.to, Chain):
            target = self.to.symbolic()
            names = {x: sympy.Symbol(f"target_{x}") for x in target.free_symbols - {s}}
            expression *= target.xreplace(names)
        low, high = (2 * sympy.pi * corner for corner in sympy.symbols("f_low f_high"))
        return expression * product_at(_band_pass(self._quotient(), low, high), s)

    @property
    def _per(self) -> str:
        return self.to if isinstance(self.to, str) else self.to.input_unit

    def _ratio(self, f: Floats) -> Complexes:
        value = self.chain.inverse(f, per=self._per)
        if isinstance(self.to, str):
            return value
        # A digital filter's response repeats above its Nyquist frequency, where it passes nothing.
        rates = [s.rate for s in self.to.stages if isinstance(s, Digital) and not s.rational]
        with np.errstate(all="ignore"):
            return value * self.to.response(f) * (f <= min(rates, default=math.inf) / 2)

    def _quotient(self) -> Transfer:
        own = transfer_of(self.chain, self._per)
        target = Transfer(1.0, 0, (), ()) if isinstance(self.to, str) else transfer_of(self.to)
        mirrored = sum(len(factor) == 2 and factor[1] < 0 for factor in own.numerators)
        return Transfer(
            (-1) ** mirrored * target.gain / own.gain,
            target.power - own.power,
            (*target.numerators, *own.denominators),
            (*target.denominators, *map(_mirror_roots, own.numerators)),
        )

    def _causal_transfer(self) -> Transfer:
        quotient = self._quotient()
        low, high = (math.tau * corner for corner in self.band)
        return Transfer.of([*_sections(quotient), *_band_pass(quotient, low, high)])


def _mirror_roots(factor: Polynomial) -> Polynomial:
    """Mirror a monic factor's roots into the left half-plane, which keeps its amplitude."""
    if len(factor) == 2:
        return (1.0, abs(factor[1]))
    _, middle, last = factor
    if last < 0:  # a real root on either side
        return (1.0, math.sqrt(middle**2 - 4 * last), -last)
    return (1.0, abs(middle) or 2 * _LEAST_DAMPING * math.sqrt(last), last)


def _sections(transfer: Transfer) -> list[Section]:
    """Pair numerators with denominators as sections, so that no partial product overflows."""
    above = [*transfer.numerators, *[(1, 0)] * transfer.power]
    below = [*transfer.denominators, *[(1, 0)] * -transfer.power]
    spare = [(1,)] * abs(len(above) - len(below))
    pairs = zip([*above, *spare], [*below, *spare], strict=False)
    return [Section((transfer.gain,)), *(Section(*pair) for pair in pairs)]


def _band_pass(quotient: Transfer, low: Any, high: Any) -> list[Section]:
    """Return Butterworth filters at two corners (rad/s) that take `quotient` to 0 at both ends."""

    def denominators(needed: int, omega: Any) -> list[tuple[Any, ...]]:
        pairs = math.ceil((max(needed, 0) + _SPARE_ORDER) / 2)
        angles = (math.pi * (2 * k + 1) / (4 * pairs) for k in range(pairs))
        return [(1, 2 * math.cos(angle) * omega, omega**2) for angle in angles]

    return [
        *(Section((1, 0, 0), below) for below in denominators(-quotient.power, low)),
        *(Section((high**2,), below) for below in denominators(-quotient.relative_degree, high)),
    ]
