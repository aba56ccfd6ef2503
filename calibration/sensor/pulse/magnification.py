"""Work out the calibration force, and from it the magnification that a pulse's height implies."""

import math

from calibration.fitting.solver import Solution
from calibration.sensor.pulse.digitised_trace import fit_shape, tracing_of
from calibration.sensor.pulse.period_damping_fit import (
    Constants,
    adjustable_names,
    couplings,
    is_pen,
)
from calibration.statistics.estimate import Estimate
from instrument_sim import limits
from instrument_sim.chain import Chain, title_of
from instrument_sim.errors import InputError, Option
from instrument_sim.stages.pole_zero import PoleZero
from stepdata.formats.tables.digitised_points import MILLIMETRES, Points

#: σ² cannot reach 1; the WWSSN's highest is 0.805. The least is as good as none.
_MOST_COUPLING, _LEAST_COUPLING = 0.95, 1e-6
#: Coupling and magnification are brought to agree within this fraction, in so many rounds.
_SETTLED, _ROUNDS = 0.002, 12
#: At this share of its period, a pen's magnification is the static one.
_STATIC = 1e-3
#: If the first point lies later than this share of the rise, the pulse's foot is a guess.
_LATE_START = 0.25
#: A magnification this factor from the model's suggests a wrong unit; settings span 16.
_UNIT_MISTAKE = 8
#: A change of σ² by this much moves a Kirnos's period by 5 %.
_NOTABLE_COUPLING = 0.1
_CHECK_FORCE = "Check the force, which is in SI units, and --unit."


def step_acceleration(**force: float | None) -> float | None:
    """Return the step in m/s², from `force_per_mass` or `current`, `motor_constant` and `mass`."""
    given = {name: value for name, value in force.items() if value is not None}
    for name, value in given.items():
        if not limits.SMALLEST < (value if name == "mass" else abs(value)) < limits.LARGEST:
            flag = Option(name).on_command_line
            raise InputError(f"{flag} is {value:g}. Give a number above 0, in SI units.", name)
    if given.keys() == {"force_per_mass"}:
        return abs(given["force_per_mass"])
    if given.keys() == {"current", "motor_constant", "mass"}:
        return abs(given["current"] * given["motor_constant"] / given["mass"])
    if given:
        raise InputError(
            "the force is stated twice or in part. Give either --force-per-mass, or all of "
            "--current, --motor-constant and --mass.",
            "force_per_mass",
            "current",
            "motor_constant",
            "mass",
        )
    return None


def reference_period(chain: Chain) -> float:
    """Return the period (s) at which the magnification is quoted, or 0 for a pen's static one."""
    periods = [name for name in adjustable_names(chain) if name.endswith("period")]
    if not periods or chain.output_unit != "mm":
        raise InputError(
            f"{title_of(chain)} is no pendulum that writes a trace in mm, so it has no "
            "magnification. Name such a model, or give no force."
        )
    if is_pen(chain):
        return 0.0
    first = chain.stages[0]
    if isinstance(first, PoleZero) and first.frequency:
        return 1 / first.frequency
    return chain.parameters[periods[0]]


def magnification_of(chain: Chain, period: float) -> float:
    period = period or _STATIC * math.tau / float(abs(chain.poles).min())
    return float(abs(chain.response(1 / period, per="m"))) / 1000


def _gain_per_weight(points: Points, acceleration: float) -> float:
    """Return the ratio of true to modelled gain for a pulse whose fitted weight is 1."""
    if points.unit not in MILLIMETRES:
        remedy = "Convert it to mm of trace." if points.unit else "Give --unit mm or cm."
        raise InputError(
            f"{points.source}: a magnification needs the deflection as a length on the original "
            f"record, and its unit is {points.unit or 'not stated'}. {remedy}",
            Option("unit", "mm"),
        )
    return MILLIMETRES[points.unit] / acceleration


def fit_coupled(points: Points, nominal: Chain, acceleration: float | None) -> Solution:
    """Fit a pulse's shape with the galvanometer coupling that its own magnification implies.

    The attenuator between seismometer and galvanometer sets both, so σ² grows as the square of
    the magnification: the WWSSN's tables follow that within 8 % from 750 to 6000.
    """
    solution = fit_shape(points, nominal)
    if acceleration is None:
        return solution
    period, scale = reference_period(nominal), _gain_per_weight(points, acceleration)
    for _ in range(_ROUNDS):
        chain = solution.problem.variables.path
        magnification = abs(solution.point.weights[0]) * scale * magnification_of(chain, period)
        growth = float(magnification / magnification_of(nominal, period)) ** 2
        wanted = {
            name: min(max(nominal.parameters[name] * growth, _LEAST_COUPLING), _MOST_COUPLING)
            for name in couplings(nominal)
        }
        if all(abs(value - chain.parameters[name]) < _SETTLED for name, value in wanted.items()):
            break
        solution = fit_shape(points, nominal.with_parameters(wanted))
    return solution


def fit_magnification(
    points: Points, fit: Constants, nominal: Chain, acceleration: float, *, coupled: bool
) -> tuple[Estimate | None, list[str]]:
    """Return the magnification or None, and warnings. `coupled` says that σ² was fitted too."""
    solution, tracing = fit.solution, tracing_of(fit.solution)
    first = tracing.elapsed(solution.problem.timing(solution.point.theta)).min()
    if first > _LATE_START * tracing.rise:
        return None, ["The points miss the onset, so there is no magnification. Digitise it too."]
    period, scale = reference_period(nominal), _gain_per_weight(points, acceleration)
    value = fit.scaled_by_weight(lambda chain: scale * magnification_of(chain, period))
    stated, remarks = magnification_of(nominal, period), []
    if any(fit.chain.parameters[name] >= _MOST_COUPLING for name in couplings(nominal)):
        asked = f"The height asks for a magnification near {value.value:.2g}"
        return None, [f"{asked}, beyond what the model's coupling allows. {_CHECK_FORCE}"]
    if not stated / _UNIT_MISTAKE < value.value < stated * _UNIT_MISTAKE:
        remarks.append(f"The magnification is far from the model's {stated:.0f}. {_CHECK_FORCE}")
    if is_pen(nominal) and first > 0:
        remarks.append("The magnification holds only if the points begin with the first swing.")
    growth = (value.value / stated) ** 2
    for coupling in (nominal.parameters[name] for name in couplings(nominal)):
        if not coupled and abs(growth - 1) * coupling > _NOTABLE_COUPLING:
            remarks.append(
                f"The coupling is held at the model's {coupling:g}. If that belongs to the model's "
                f"magnification, it was nearer {min(coupling * growth, 1):.2g} here, which shifts "
                "the constants beyond their errors. Give a model with the right one."
            )
    return value, remarks
