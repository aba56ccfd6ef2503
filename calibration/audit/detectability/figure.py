"""Plot a station's detection probability, its thresholds by distance, and their contours."""

import numpy as np
from scipy.special import ndtr

from calibration.audit.detectability.thresholds import LEVELS, Detection, law_terms
from calibration.report.figure_style import BLUE, GREY, RED, Figure, literal, panels
from calibration.statistics.estimate import Z95


def detection_figure(result: Detection) -> Figure:
    from matplotlib.patches import Circle

    figure, axes = panels("abc", 3.4)
    first, events = result.thresholds[0], result.events
    share = events.groupby(np.round(events["magnitude"] * 5) / 5)["detected"].mean()
    sizes = np.linspace(events["magnitude"].min(), events["magnitude"].max(), 200)
    axes["a"].plot(share.index, share, "o", color=GREY, markersize=3.5, label="observed")
    probability = ndtr((sizes - first.b50.value) / first.spread)
    axes["a"].plot(sizes, probability, color=BLUE, label="probit")
    title = f"{literal(result.station)} at {first.distance_km:g} km"
    axes["a"].set(title=title, xlabel="Reference magnitude", ylabel="Fraction detected")
    axes["a"].legend(loc="lower right")
    distance = np.linspace(*result.law_range_km, 200)
    for level, colour in zip(LEVELS, (BLUE, RED, BLUE, RED), strict=True):
        style = "--" if level.endswith("corrected") else "-"
        curve = law_terms(distance) @ result.law[level]
        axes["b"].plot(distance, curve, style, color=colour, label=level.replace("_", " "))
        if style == "-":
            estimates = [(t.distance_km, getattr(t, level)) for t in result.thresholds]
            rows = [(km, estimate.value, Z95 * estimate.std) for km, estimate in estimates]
            axes["b"].errorbar(*np.array(rows).T, fmt="o", color=colour, markersize=3.5)
    axes["b"].set(title="Thresholds", xlabel="Distance (km)", ylabel="Magnitude")
    axes["b"].legend()
    reach = result.law_range_km[1]
    for number, (size, radius) in enumerate(result.contours().items()):
        axes["c"].add_patch(Circle((0, 0), radius, fill=False, color=RED, linewidth=0.9))
        if radius > 0.12 * reach:
            spot = radius * np.cos(number * 0.9), radius * np.sin(number * 0.9)
            box = {"color": "white", "pad": 0.5}
            axes["c"].text(*spot, f"{size:.1f}", ha="center", va="center", fontsize=8, bbox=box)
    axes["c"].plot(0, 0, "^", color="black", markersize=4)
    axes["c"].set(title="Contours of b90", xlabel="East (km)", ylabel="North (km)")
    axes["c"].set(aspect="equal", xlim=(-reach, reach), ylim=(-reach, reach))
    return figure
