"""Student's t, for errors that are estimated from few values."""

from scipy.special import stdtrit

from calibration.statistics.estimate import Z95
from instrument_sim.array_types import Floats


def t95(dof: Floats | float) -> Floats:
    """Return Student's t for a two-sided 95 % interval with `dof` degrees of freedom."""
    return stdtrit(dof, 0.975)


def student_factor(dof: Floats | float) -> Floats:
    """Return the factor that widens a standard error so that ±1.96 of it cover 95 %."""
    return t95(dof) / Z95
