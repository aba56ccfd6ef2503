"""Limit the work of one fit. Work is counted, not timed, so a result is the same anywhere.

A pass computes one column over the fitted stretch; a value is one sample of a pass.
"""

from dataclasses import dataclass

from calibration.progress import report_progress

#: About half a minute on one core; a fit of an 8-hour record takes a few per cent of it.
MOST_VALUES = 4_000_000_000
#: The passes that one attempt may spend while its model does not explain the record. A right model
#: needs a fraction of them, even if an earthquake must first be set aside.
MOST_WASTED_PASSES = 700
#: Setting up a column costs as much as this many samples do.
SET_UP = 4000


@dataclass
class Budget:
    most_wasted: int = MOST_WASTED_PASSES
    values: float = 0.0
    wasted: float = 0.0

    def spend(self, passes: float, samples: int, *, in_vain: bool) -> None:
        self.values += passes * (samples + SET_UP)
        self.wasted += passes if in_vain else 0
        report_progress(f"fitting ({min(self.share, 1):.0%} of the work allowed)")

    def renew(self, share: float = 1.0) -> None:
        """Allow a further attempt to waste at least this share of the passes."""
        self.wasted = min(self.wasted, (1 - share) * self.most_wasted)

    @property
    def share(self) -> float:
        return max(self.values / MOST_VALUES, self.wasted / self.most_wasted)

    @property
    def exhausted(self) -> bool:
        return self.share >= 1
