"""An analog stage given by its poles and zeros."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from instrument_sim import limits
from instrument_sim.argument_checks import checks_keywords
from instrument_sim.errors import InputError
from instrument_sim.linear.transfer import Section
from instrument_sim.stages.base import Stage, Values, first_order, is_number, second_order

#: (period,) for one real root, (period, damping) for a pair.
Corner = tuple[float, ...]


@checks_keywords
@dataclass(frozen=True, kw_only=True)
class PoleZero(Stage):
    """Poles and zeros, scaled to the amplitude `gain` at `frequency` Hz. See `from_roots`.

    Roots are held as periods and dampings, so a fit keeps them conjugate and stable. The
    longest-period pole or pair has the parameters `period` and `damping`; the next
    `pole2_period` and `pole2_damping`, and so on; zeros away from the origin `zero1_period`, ….
    """

    KIND = "pole-zero"
    PARAMETERS = ("gain",)
    SCALE = "gain"

    gain: float
    frequency: float = 1.0
    pole_corners: tuple[Corner, ...] = ()
    zero_corners: tuple[Corner, ...] = ()
    zeros_at_origin: int = 0

    @classmethod
    def from_roots(cls, poles: Iterable[complex], zeros: Iterable[complex], **fields: Any) -> Self:
        """Build the stage from roots in rad/s, refusing unpaired roots and unstable poles."""
        try:
            poles, zeros = [complex(p) for p in poles], [complex(z) for z in zeros]
        except (TypeError, ValueError):
            raise InputError("poles and zeros must be lists of numbers, in rad/s.") from None
        limits.enforce(max(len(poles), len(zeros)), 2 * limits.FILTER_ORDER, "poles or zeros")
        for pole in poles:
            if pole.real > 0:
                raise InputError(
                    f"pole {pole:g} is unstable. Its real part must be negative: check the sign."
                )
        at_origin = zeros.count(0) - poles.count(0)
        corners = _corners(poles, "pole")
        if at_origin >= 2 and [len(corner) for corner in corners[:2]] == [1, 1]:
            # An overdamped pendulum: its two real poles are one period and one damping.
            (slow,), (fast,) = corners[:2]
            period = math.sqrt(slow * fast)
            corners[:2] = [(period, (slow + fast) / (2 * period))]
        return cls(
            pole_corners=tuple(corners),
            zero_corners=tuple(_corners(zeros, "zero")),
            zeros_at_origin=at_origin,
            **fields,
        )

    def _validate(self) -> None:
        self._require("frequency", zero=self.zeros_at_origin == 0)
        self._require_whole("zeros_at_origin", -limits.FILTER_ORDER, limits.FILTER_ORDER)
        for field in ("pole_corners", "zero_corners"):
            corners = getattr(self, field)
            if not isinstance(corners, list | tuple) or not all(
                _is_corner(corner, stable=field == "pole_corners") for corner in corners
            ):
                raise InputError(
                    f"{self.name}.{field} is {corners!r}. List [period] or [period, damping] "
                    "entries, positive for poles."
                )
            object.__setattr__(self, field, tuple(tuple(map(float, c)) for c in corners))
        try:
            self.sections(self.parameters, math.tau)[0].numerator[0] ** -1
        except ArithmeticError:
            raise InputError(
                f"{self.name} cannot be normalised at {self.frequency:g} Hz. Choose a frequency "
                "in its pass band."
            ) from None

    def _corners_with_names(self, kind: str) -> list[tuple[list[str], Corner]]:
        named = []
        for index, corner in enumerate(getattr(self, f"{kind}_corners"), 1):
            prefix = "" if (kind, index) == ("pole", 1) else f"{kind}{index}_"
            named.append(([prefix + "period", prefix + "damping"][: len(corner)], corner))
        return named

    @property
    def parameters(self) -> dict[str, float]:
        values: dict[str, float] = {}
        for names, corner in self._corners_with_names("pole") + self._corners_with_names("zero"):
            values.update(zip(names, corner, strict=True))
        return values | {"gain": float(self.gain)}

    def with_parameters(self, values: Mapping[str, float]) -> Self:
        self._require_known(values)
        p = self.parameters | dict(values)
        poles, zeros = (
            tuple(tuple(p[name] for name in names) for names, _ in self._corners_with_names(kind))
            for kind in ("pole", "zero")
        )
        return replace(self, gain=p["gain"], pole_corners=poles, zero_corners=zeros)

    def sections(self, p: Values, turn: Any) -> list[Section]:
        omega = turn * self.frequency
        origin = Section((1, 0)) if self.zeros_at_origin > 0 else Section((1,), (1, 0))
        sections = [origin] * abs(self.zeros_at_origin)
        scale = p["gain"] / omega**self.zeros_at_origin
        for kind in ("zero", "pole"):
            for names, _ in self._corners_with_names(kind):
                if len(names) == 1:
                    factor = first_order(p[names[0]], turn)
                    size = (factor[1] ** 2 + omega**2) ** 0.5
                else:
                    factor = second_order(p[names[0]], p[names[1]], turn)
                    size = ((factor[2] - omega**2) ** 2 + (factor[1] * omega) ** 2) ** 0.5
                sections.append(Section(factor) if kind == "zero" else Section((1,), factor))
                scale = scale / size if kind == "zero" else scale * size
        return [Section((scale,)), *sections]


def _is_corner(corner: Any, *, stable: bool) -> bool:
    if not isinstance(corner, list | tuple) or len(corner) not in (1, 2):
        return False
    sized = all(map(is_number, corner)) and 1e-12 < abs(corner[0]) < 1e12
    return sized and abs(corner[-1]) < 1e12 and (not stable or min(corner) >= 0)


def _corners(roots: list[complex], kind: str) -> list[Corner]:
    """Convert the roots away from the origin to (period,) or (period, damping), longest first."""
    if not all(root == 0 or 1e-10 < abs(root) < 1e10 for root in roots):
        raise InputError(f"a {kind} is not 0 or a number of size 1e-10 to 1e10 rad/s. Check them.")
    left = sorted((root for root in roots if root != 0), key=abs)
    corners: list[Corner] = []
    while left:
        root = left.pop(0)
        if abs(root.imag) <= 1e-9 * abs(root):
            corners.append((-math.tau / root.real,))
            continue
        mate = min(left, key=lambda other: abs(other - root.conjugate()), default=root)
        if abs(mate - root.conjugate()) > 1e-4 * abs(root) or not left:
            raise InputError(
                f"{kind} {root:g} is unpaired. Add its conjugate {root.conjugate():g}, or check "
                "the signs, and that the second number is an imaginary part and not an error."
            )
        left.remove(mate)
        mean = (root + mate.conjugate()) / 2
        corners.append((math.tau / abs(mean), -mean.real / abs(mean) + 0.0))
    return corners
