import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize

from benchmarks import inversion
from calibration import (
    compare_magnitudes,
    fit_scale,
    fit_scale_by_classes,
    load_scale,
    local_magnitudes,
    station_residuals,
)
from calibration.audit.detectability.thresholds import probit
from calibration.studies.emulated_bulletins import local_bulletin
from instrument_sim import InputError
from stepdata import published_table
from tests.validation_page import stated

CORRECTIONS = published_table("station_corrections_1983").frame.set_index("station")


@pytest.fixture(scope="module")
def year(sed):
    return local_bulletin(
        sed, load_scale("sed-1984"), CORRECTIONS["readings"].astype(int).to_dict(), seed=1
    )


def test_yellowstone_model(cli, real):
    folder = real / "yellowstone"
    model = json.loads((folder / "YPML-model-MLi-4-Sj-1.json").read_text())
    nodes, terms, events = (
        dict(zip(model[k]["unique_labels"], model[k]["model_values"], strict=True))
        for k in ("logA0n", "Sj", "MLi")
    )
    source = (
        folder / "yellowstone.amps.clean.geobalanced.csv",
        "--columns",
        "event=Evid,station=Net+Sta,amplitude=halfAmpH,distance_km=Rhyp",
        "--unit",
        "wa-mm",
    )
    result = cli.json(
        "scale",
        *source,
        "--form",
        "nodes",
        "--nodes",
        ",".join(map(str, nodes)),
        "--smoothing",
        21.886,
        "--fix",
        "50443920=3.25,50443120=3.6,60203137=4.45,60217692=3.68",
        "-o",
        "y.toml",
    )
    within = stated("Yellowstone, curve, station terms, magnitudes")[0].expected
    assert {int(km): -c["value"] for km, c in result["coefficients"].items()} == pytest.approx(
        nodes, abs=within
    )
    assert {name: c["value"] for name, c in result["corrections"].items()} == pytest.approx(
        terms, abs=within
    )
    assert {e["event"]: e["ml"] for e in result["events"]} == pytest.approx(events, abs=within)
    again = {e["event"]: e["ml"] for e in cli.json("ml", *source, "--scale", "y.toml")["events"]}
    assert sum(abs(again[event] - ml) > 1e-6 for event, ml in events.items()) == 4  # the fixed ones


def test_emulated_1983_comes_back(sed, year):
    assert (len(year), year["event"].nunique()) == (3160, 404)
    assert min(inversion.year_coverage(25).values()) >= 0.8
    fit = fit_scale(year, sed, like=load_scale("sed-1984"))
    assert fit.scale.attenuation(100.0) == pytest.approx(3)
    assert sum(c.value for c in fit.corrections.values()) == pytest.approx(0, abs=1e-9)
    assert (fit.scatter_before, fit.scatter, 100 * fit.gamma.value) == pytest.approx(
        (0.21, 0.18, 0.6), abs=0.04
    )
    by_classes = fit_scale_by_classes(year, sed, like=load_scale("sed-1984")).coefficients
    for name, slope in (("near_slope", 0.018), ("far_slope", 0.0038)):
        assert abs(by_classes[name].value - slope) < 2 * by_classes[name].std < 0.5 * slope


def test_inversion_is_weighted_least_squares_on_the_full_system(year):
    rows = (
        year.head(600)
        .assign(unit="wa-mm", weight=np.random.default_rng(0).uniform(0.3, 2, 600))
        .sample(frac=1, random_state=0)
    )
    fit = fit_scale(rows, form="log-linear")
    stations = pd.get_dummies(rows["station"], dtype=float)
    design = pd.get_dummies(rows["event"], dtype=float).join(
        -stations.iloc[:, :-1].sub(stations.iloc[:, -1], axis=0)
    )
    design = design.assign(
        spreading=-np.log10(rows["distance_km"] / 100), absorption=100 - rows["distance_km"]
    )
    theirs = sm.WLS(np.log10(rows["amplitude"]) + 3, design, rows["weight"]).fit()
    for name in ("spreading", "absorption", *stations.columns[:-1]):
        ours = (fit.coefficients | fit.corrections)[name]
        assert (ours.value, ours.std) == pytest.approx(
            (theirs.params[name], theirs.bse[name]), rel=1e-7
        )


@pytest.mark.parametrize("form", ["two-slope", "log-linear", "nodes"])
def test_anchors_and_disconnected_networks(year, form):
    rows = year.assign(unit="wa-mm")
    assert fit_scale(rows, form=form, anchors={17: 2}).scale.attenuation(17.0) == pytest.approx(2)
    apart = pd.concat(
        [
            rows,
            rows.head(100).assign(
                event=lambda f: "x" + f["event"], station=lambda f: "X" + f["station"]
            ),
        ]
    )
    with pytest.raises(InputError, match="disconnected: 2 groups"):
        fit_scale(apart, form=form)


def test_residuals_by_both_rules(cli, sed, year):
    year.assign(region=np.where(year["event"] < "1983-200", "valais", "")).to_csv(
        "r.csv", index=False
    )
    result = cli.json(
        "residuals",
        "r.csv",
        "--network",
        "sed1983",
        "--scale",
        "sed-sp",
        "--interval",
        "quarter",
        "--plot",
        "r.png",
    )
    found = {row["station"]: row["correction"] for row in result["stations"]}
    assert found == pytest.approx(CORRECTIONS["correction"].to_dict(), abs=0.06)
    assert result["scatter_after"] < result["scatter_before"] and len(result["times"]) == 19 * 4
    assert {row["region"] for row in result["regions"]} == {"valais"}
    assert (
        max(abs(row["mean_residual"]) for row in result["distances"] if row["readings"] > 100)
        < 0.04
    )
    magnitudes = local_magnitudes(year, load_scale("sed-sp"), sed)
    rows = magnitudes.rows
    kept = rows[
        (rows.groupby("event")["station"].transform("count") >= 7) & (rows["event_ml"] >= 2)
    ]
    expected = (kept["station_ml"] - kept["event_ml"]).groupby(kept["station"]).mean()
    assert station_residuals(magnitudes, rule="deichmann").stations[
        "mean_residual"
    ].tolist() == pytest.approx(expected.tolist())


def test_hv(cli, write):
    rows = [
        ("a", "N", 3),
        ("a", "E", 4),
        ("a", "Z", 2),
        ("b", "1", 6),
        ("b", "2", 8),
        ("b", "Z", 1),
        ("c", "Z", 1),
    ]
    write(
        "r.csv",
        "event,component,amplitude,station,unit\n"
        + "".join(f"{e},{c},{a},A,mm\n" for e, c, a in rows),
    )
    result = cli.json("hv", "r.csv", "--plot", "hv.png")
    assert (result["mean"], result["count"], result["term"]["value"]) == pytest.approx(
        (6.25, 2, np.log10(5))
    )
    assert "1 of 7 readings" in result["warnings"][-1]


def test_errors_in_both_is_the_minimum_of_chi_square():
    rng = np.random.default_rng(0)
    true, sx, sy = rng.uniform(1, 4, 200), rng.uniform(0.1, 0.3, 200), rng.uniform(0.1, 0.3, 200)
    x, y = rng.normal(true, sx), rng.normal(1.06 * true - 0.12, sy)
    ours = compare_magnitudes(x, y, first_std=sx, second_std=sy)
    full = optimize.least_squares(
        lambda p: np.append((p[2:] - x) / sx, (p[0] * p[2:] + p[1] - y) / sy),
        [1, 0, *x],
        xtol=1e-14,
        ftol=1e-14,
    )
    std = np.sqrt(np.diag(np.linalg.inv(full.jac.T @ full.jac))[:2] * max(2 * full.cost / 198, 1))
    assert [
        ours.slope.value,
        ours.intercept.value,
        ours.slope.std,
        ours.intercept.std,
    ] == pytest.approx([*full.x[:2], *std], rel=1e-5)


def test_compare_columns_and_files(cli, write):
    published_table("agency_comparison").frame.to_csv("a.csv", index=False)
    result = cli.json("compare", "a.csv:ml_sed", "a.csv:ml_ldg", "--plot", "c.png")
    assert (result["difference"]["value"], result["scatter"]) == pytest.approx((0.3, 0.3), abs=0.05)
    paired = cli.json(
        "compare",
        write("x.csv", "event,ml\n1,1\n2,2\n3,3\n4,9\n"),
        write("y.csv", "event,ml\n3,3.5\n1,1.5\n2,2.5\n"),
    )
    assert (
        paired["count"],
        paired["slope"]["value"],
        paired["intercept"]["value"],
    ) == pytest.approx((3, 1, 0.5))


def test_probit_is_statsmodels():
    rng = np.random.default_rng(0)
    sizes = rng.uniform(0, 4, 150)
    detected = sizes > rng.normal(2, 0.5, 150)
    theirs = sm.Probit(detected, sm.add_constant(sizes)).fit(disp=False)
    b, s, covariance = probit(sizes, detected)
    assert (b, s) == pytest.approx(
        (-theirs.params[0] / theirs.params[1], 1 / theirs.params[1]), rel=1e-7
    )
    assert covariance[1, 1] ** 0.5 == pytest.approx(theirs.bse[1] * s**2, rel=1e-6)
    for pattern, cause in ((sizes > 2, "perfectly separated"), (sizes > -1, "every event")):
        with pytest.raises(InputError, match=cause):
            probit(sizes, pattern)


def test_detection_thresholds(cli):
    """The station sees what exceeds a noise level of 0.03 mm that scatters by 0.3 in log."""
    rng, count = np.random.default_rng(0), 1500
    size, distance = rng.uniform(0, 5, (count, 1)), rng.uniform(40, 600, (count, 6))
    logs = (
        size
        - load_scale("bakun-joyner").attenuation(distance.ravel()).reshape(count, 6)
        + rng.normal(0, 0.2, (count, 6))
    )
    logs[:, 0] = np.where(logs[:, 0] > rng.normal(-1.5, 0.3, count), logs[:, 0], np.nan)
    frame = pd.DataFrame(
        {
            "event": np.repeat(np.arange(count), 6),
            "station": list("UVWXYZ") * count,
            "amplitude": 10 ** logs.ravel(),
            "unit": "wa-mm",
            "distance_km": distance.ravel(),
        }
    )
    frame.to_csv("r.csv", index=False)
    result = cli.json(
        "detect",
        "r.csv",
        "--station",
        "U",
        "--scale",
        "bakun-joyner",
        "--distance",
        "100,500",
        "--plot",
        "d.png",
    )
    near, far = result["thresholds"]
    assert 1.4 < near["b50_interval"][0] < 1.5 < near["b50_interval"][1] < 1.6
    assert near["b90"] == pytest.approx(
        1.5 + 1.2816 * np.sqrt(0.3**2 + 0.2**2 + 0.2**2 / 5), abs=0.08
    )
    assert near["b90_corrected"] == pytest.approx(
        1.5 + 1.2816 * np.sqrt(0.3**2 + 0.2**2 / 5), abs=0.08
    )
    assert far["b50"] - near["b50"] == pytest.approx(np.log10(5) + 400 * 0.00301)
    assert result["law"]["b50"][1:] == pytest.approx([1 / np.log(10), 0.00301])
    assert result["contours_b90_km"]["2.0"] == pytest.approx(100, rel=0.1)
