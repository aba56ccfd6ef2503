"""The tables that list the papers' numbers beside the recomputed ones."""

from collections.abc import Sequence
from dataclasses import asdict

from calibration.report.view import Grid, View
from calibration.studies.reproduce.agreement_rule import Claim

#: Less than this is a zero, but for floating point.
_ZERO = 1e-12


def _grid(title: str, claims: Sequence[Claim]) -> Grid:
    rows = [
        (
            claim.source,
            claim.quantity,
            f"{claim.published:g}",
            f"{claim.computed:z.5g}" if abs(claim.computed) > _ZERO else "0",
            f"{claim.tolerance:.2g}",
            "yes" if claim.reproduced else f"NO: {claim.discrepancy}".removesuffix(": "),
        )
        for claim in claims
    ]
    return Grid(title, ["source", "quantity", "published", "computed", "within", "agrees"], rows)


def claims_view(claims: Sequence[Claim], arithmetic: Sequence[Claim] = ()) -> View:
    """List published and computed numbers side by side. The verdict counts only the `claims`."""
    agreed = sum(claim.reproduced for claim in claims)
    return View(
        title="Published figures beside the computed ones",
        verdict=f"seiscal reproduces {agreed} of {len(claims)} figures; "
        f"{len(claims) - agreed} differ.",
        data={
            key: [asdict(claim) | {"reproduced": claim.reproduced} for claim in group]
            for key, group in (("figures", claims), ("arithmetic", arithmetic))
        },
        tables=[
            _grid("Computed by seiscal", claims),
            _grid("Arithmetic on the papers' own numbers, not counted", arithmetic),
        ],
    )
