"""Digitised pulses. The emulated ones come from SciPy and Hagiwara's formula, not from seiscal."""

import math
import re

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from calibration.sensor.pulse.api import fit_pulse, fit_pulses
from instrument_sim import InputError
from stepdata import Record
from stepdata.formats.tables.digitised_points import Axes, read_points
from stepdata.formats.tables.pulse_log import occasions_of
from tests.validation_page import stated

NEW, OLD = "wwssn-lp-15:1500", "wwssn-lp-30:1500"
BOTH = f"{NEW},{OLD}"
CONSTANTS = {NEW: (15, 0.93, 100, 1.0, 0.047), OLD: (30, 1.5, 100, 1.0, 0.044)}
FORCE = 2e-6
TIMES = 170 * np.linspace(0.1, 1, 60) ** 2


def trace(constants, magnification=1500):
    """In mm, at TIMES after a step of FORCE; the magnification is that at the first period."""
    ts, ds, tg, dg, coupling = constants
    s, g = math.tau / ts, math.tau / tg
    below = [1, 2 * (ds * s + dg * g), s * s + g * g + 4 * ds * dg * s * g * (1 - coupling)]
    below += [2 * s * g * (ds * g + dg * s), (s * g) ** 2]
    gain = 1000 * magnification * abs(np.polyval(below, 1j * s)) / s**3
    grid, answer = signal.impulse(([FORCE * gain], below), T=np.linspace(0, 170, 700))
    return np.interp(TIMES, grid, answer)


def digitised(y, seed=0, skew=0.0, error=1.0):
    """With a sloping baseline, and a hand that wanders by 0.6 % of the height and 0.3 s."""
    noise = np.random.default_rng(seed).normal(size=(2, 100))
    wander = error * signal.lfilter([0.6], [1, -0.8], noise)[:, -len(y) :]
    y = y + np.ptp(y) * (0.006 * wander[0] + 1e-4 * TIMES)
    return 500 + TIMES + skew * y + 0.3 * wander[1], y - 17


def saved(write, name, points, header="x,Curve1\n"):
    return write(name, header + "".join(f"{x:.3f},{y:.4f}\n" for x, y in zip(*points, strict=True)))


def test_real_pulses_of_albuquerque(real, cli):
    files = sorted((real / "wwssn_pulses").glob("ALQ*.csv"))
    result = cli.json("pulse", *files, "--models", BOTH, "-o", "table.csv")
    records = pd.DataFrame(result["records"])
    reference = pd.read_csv(real / "wwssn_pulses/nominal_fits.csv", index_col="file")
    reference = reference.loc[[file.stem for file in files]].reset_index()
    assert list(records.record) == list(map(str, files))
    assert list(records.best) == [NEW if best == "15-100" else OLD for best in reference.best]
    assert records.misfit.median() < 0.055 and records.misfit.max() < 0.10
    presets = pd.Series([row.misfits[row.best] for row in records.itertuples()])
    misfits = [100 * v for kind in (presets, records.misfit) for v in (kind.median(), kind.max())]
    assert misfits == stated("18 WWSSN pulses of Albuquerque; misfit in %, median and worst")
    late = records.best == NEW  # the reference has other constants for the early ones
    nominal = 100 * records.misfits[late].str[NEW]
    assert list(nominal) == pytest.approx(list(reference.misfit_with_skew_pct[late]), abs=0.5)
    assert list(records["skew"][late]) == pytest.approx(
        list(reference.skew_s_per_cm[late]), abs=0.4
    )
    (change,) = result["changes"]
    assert [change[key] for key in ("station", "old", "new", "after", "before")] == [
        *("ALQ", OLD, NEW, "1965-01-01T15:43:00", "1966-01-01T15:00:00")
    ]
    years = [int(change[key][:4]) for key in ("after", "before")]
    assert years == stated("their change from 30-100 to 15-100")
    (twins,) = result["repeats"]
    assert twins["agree"] and twins["deviations"] < 1
    assert [twins["deviations"]] == stated("two digitisations of one pulse")
    table = pd.read_csv("table.csv")
    assert table["sensor.galvanometer_period"].dropna().between(85, 115).all()
    assert table["sensor.galvanometer_damping"].dropna().between(0.7, 2.2).all()


def test_fit_points_to_pulse(real, cli):
    for name in ("ALQ_01_01_71_1645", "ALQ_01_01_66_1500"):
        file = real / f"wwssn_pulses/{name}.csv"
        assert "seiscal pulse" in cli.refuses("fit", file, "--model", NEW)


@pytest.mark.parametrize("name, sign, skew", [(NEW, 1, 0.15), (OLD, -1, -0.05)])
def test_instrument_skew_and_magnification(name, sign, skew):
    x, y = digitised(sign * trace(CONSTANTS[name]), skew=skew, error=0.05)
    order = np.random.default_rng(1).permutation(np.r_[:60, :20])  # shuffled, and some twice
    found = fit_pulse((x[order], y[order]), BOTH, unit="mm", force_per_mass=FORCE)
    assert (found.best, found.verdict, found.period) == (name, "clear", CONSTANTS[name][0])
    assert found.skew.value == pytest.approx(skew, abs=0.005)
    assert found.magnification.value == pytest.approx(1500, rel=0.03)
    assert "Clearly" in repr(found) and found.plot().axes


def test_coupling_follows_the_magnification():
    """Chandra's σ² at 6000 is 0.805; the model named has 0.047."""
    points = digitised(trace((15, 0.93, 100, 1.0, 0.805), 6000), error=0.05)
    options = {"unit": "mm", "current": 2e-4, "motor_constant": 0.112, "mass": 11.2}
    found = fit_pulse(points, NEW, **options)
    assert found.magnification.value == pytest.approx(6000, rel=0.05)
    assert found.chain.parameters["sensor.coupling"] == pytest.approx(0.805, abs=0.1)
    slipped = fit_pulse(points, NEW, **options | {"unit": "cm"})
    assert slipped.magnification is None and "Check the force" in slipped.warnings[-1]


def coverage(trials):
    """The share of 95 % intervals that hold the truth, with every constant 5 % off at random."""
    inside = {"constants": [], "magnification": []}
    names = ("period", "damping", "galvanometer_period", "galvanometer_damping", "coupling")
    for seed in range(trials):
        true = CONSTANTS[NEW] * np.exp(np.random.default_rng([seed, 1]).normal(0, 0.05, 5))
        points = digitised(trace(true), seed, skew=0.1)
        found = fit_pulse(points, NEW, unit="mm", force_per_mass=FORCE)
        for name, estimate in found.constants.items():
            low, high = estimate.interval
            inside["constants"].append(low < true[names.index(name.partition(".")[2])] < high)
        low, high = found.magnification.interval if found.magnification else (0, 0)
        at_15 = 1500 * gain_at(true, 15) / gain_at(true, true[0])
        inside["magnification"].append(low < at_15 < high)
    return {name: np.mean(values) for name, values in inside.items()}


def gain_at(constants, period):
    ts, ds, tg, dg, coupling = constants
    u, v = 1j * ts / period, 1j * tg / period
    below = (u * u + 2 * ds * u + 1) * (v * v + 2 * dg * v + 1) - 4 * coupling * ds * dg * u * v
    return abs(u**3 / below)


def test_errors_cover_a_wandering_hand_and_constants_off_nominal():
    assert min(coverage(20).values()) >= 0.9


def test_release_of_a_pen():
    """Period 6.5 s and ε = 3, against a preset of 9.65 s and 4; V = 160."""
    h, omega = math.log(3) / math.hypot(math.pi, math.log(3)), math.tau / 6.5
    t = np.sort(np.random.default_rng(2).uniform(-1, 20, 70))
    phase = omega * math.sqrt(1 - h * h) * np.maximum(t, 0)
    swing = np.exp(-h * omega * np.maximum(t, 0)) * np.cos(phase - math.asin(h))
    y = 160e3 * 1e-4 / omega**2 * swing / math.sqrt(1 - h * h)
    options = {"time_unit": "mm", "paper_speed": 15, "unit": "mm", "force_per_mass": 1e-4}
    found = fit_pulse((t / 4, y), "wiechert:200", **options)
    values = [estimate.value for estimate in found.constants.values()]
    assert values == pytest.approx([6.5, h], rel=1e-3)
    assert found.verdict == "fits" and re.search(r"ratio ε +(3\.00|2\.99)", str(found))
    assert (found.magnification.value, found.period) == (pytest.approx(160, rel=2e-3), 0)


@pytest.mark.parametrize("setting, warned", [(1200, False), (1050, False), (2000, True)])
def test_a_preset_s_one_coupling_is_kept(setting, warned):
    constants = (25, 0.5, 1.2, 8, 0.25)
    points = digitised(trace(constants, 800), error=0.02)
    found = fit_pulse(points, f"kirnos-skd:{setting}", unit="mm", force_per_mass=FORCE)
    assert found.chain.parameters["sensor.coupling"] == 0.25
    assert found.constants["sensor.period"].value == pytest.approx(25, rel=0.01)
    assert any("coupling is held" in warning for warning in found.warnings) == warned


def test_no_confident_answer_without_evidence():
    x, y = digitised(trace(CONSTANTS[NEW]))
    assert fit_pulse((x, y), [NEW, "wwssn-lp-15:750"]).verdict == "undecided"
    noise = np.random.default_rng(3).normal(size=60)
    for points in ((x / 60, y), (x * 60, y), (x, noise), (y, x)):
        found = fit_pulse(points, BOTH, unit="mm", force_per_mass=FORCE)
        assert (found.verdict, found.constants, found.magnification) == ("none fits", {}, None)


def test_a_record_is_a_pulse_too():
    y = np.interp(np.arange(170), TIMES, trace(CONSTANTS[OLD]))
    found = fit_pulse(Record(y, 1.0, start="1964-03-28", id="WW.COL..LHZ", unit="mm"), BOTH)
    assert (found.best, found.unit, found.time) == (OLD, "mm", -181872000)
    assert found.station == "WW.COL..LHZ"


def test_stations_are_kept_apart_and_a_gain_change_is_dated(write, cli):
    pulses = {
        "KEV_1966-05-01": (NEW, 1500),
        "NUR_1965-05-01": (OLD, 1500),
        "KEV_1964-05-01": (OLD, 1500),
        "KEV_1968-05-01": (NEW, 750),
    }
    files = [
        saved(write, f"{name}.csv", digitised(trace(CONSTANTS[model], gain), error=0.3))
        for name, (model, gain) in pulses.items()
    ]
    options = ("--models", BOTH, "--unit", "mm", "--force-per-mass", FORCE)
    changes = cli.json("pulse", *files, *options, "--plot", "history.png")["changes"]
    assert [(c["station"], c["what"], c["after"][:4], c["before"][:4]) for c in changes] == [
        ("KEV", "instrument", "1964", "1966"),
        ("KEV", "magnification", "1966", "1968"),
    ]


@pytest.mark.parametrize(
    "header, cell", [("current", "0.0002"), ("Current (mA)", "0.2"), ("I [µA]", "200")]
)
def test_a_log_gives_dates_and_currents(write, header, cell):
    file = saved(write, "a.csv", digitised(trace(CONSTANTS[NEW]), error=0.05), "t (s),y (mm)\n")
    log = write("log.csv", f"file,station,date,{header}\na,KEV,1970-01-02,{cell}\n")
    (found,) = fit_pulses(file, NEW, log=log, motor_constant=0.112, mass=11.2).records
    assert (found.station, found.time, found.warnings) == ("KEV", 86400, ())
    assert found.magnification.value == pytest.approx(1500, rel=0.03)


def test_poles_and_zeros_are_quoted_where_they_are_normalised():
    points = digitised(trace((15, 0.965, 98.07, 1.030, 0.032)), error=0.05)  # IASPEI's
    found = fit_pulse(points, "wwssn-lp:750", unit="mm", force_per_mass=FORCE)
    assert (found.period, found.magnification.value) == pytest.approx((15, 1500), rel=0.03)


def test_ambiguous_dates_are_not_guessed():
    def days(*names, order=None):
        found, warnings = occasions_of(names, None, order)
        return [str(pd.to_datetime(each.time, unit="s"))[:16] for each in found], len(warnings)

    assert days("A_01_02_70_1200.csv", "A_03_03_70.csv") == (["NaT", "1970-03-03 00:00"], 1)
    assert days("A_01_02_70_1200.csv", order="dmy") == (["1970-02-01 12:00"], 0)
    assert days("A_01_02_70.csv", "A_07_31_70.csv")[0][0] == "1970-01-02 00:00"
    assert days("A_19650302T0410.csv", "pulse7.csv") == (["1965-03-02 04:10", "NaT"], 0)


@pytest.mark.parametrize(
    "head, row, item, seconds, unit",
    [
        ("", "{0}, {1}", "", 1, ""),
        ("Default Dataset,\nX,Y\n", "{0},{1}", "", 1, ""),
        ("A,,B,\nX,Y,X,Y\n", "1,2,{0},{1}", ":Y (4)", 1, ""),
        ("A,,B,\nX,Y,X,Y\n", "1,2,{0},{1}", ":B", 1, ""),
        ("1965,1965,b,b\nX,Y,X,Y\n", "{0},{1},1,2", ":1965", 1, ""),
        ("x\tCurve1\tCurve2\n", "{0}\t7\t{1}", ":Curve2", 1, ""),
        ("time,height,remark\ns,mm,\n", "{0},{1},good", "", 1, "mm"),
        ("height (cm);time (min)\n", "{1};{0}", "", 60, "cm"),
    ],
)
def test_exports(write, head, row, item, seconds, unit):
    file = write("p.csv", head + "".join(row.format(n + 0.5, n * n) + "\n" for n in range(15)))
    points = read_points(f"{file}{item}", Axes())
    assert (len(points.times), points.times[3], points.deflections[3]) == (15, 3.5 * seconds, 9)
    assert points.unit == unit
    if item:
        with pytest.raises(InputError, match="Pick one"):
            read_points(file, Axes())


@pytest.mark.parametrize(
    "header, options, words",
    [
        ("x,y", "--force-per-mass 0.002", "Give --unit"),
        ("x,y", "--unit mm --current 0.2", "--motor-constant"),
        ("x (mm),y", "", "--paper-speed"),
        ("x,y", "--paper-speed 15", "--time-unit"),
        ("t (s),y\nn/a,0", "", "line 2: half a point"),
        ("when,what\nabc,0", "", "line 2 is neither"),
        ("x (px),y", "", "is in px"),
        ("x,y (cm)", "--unit mm", "header says cm"),
        ("x,y\n1,2\n3,", "", "line 3: half a point"),
    ],
)
def test_refusals(write, cli, header, options, words):
    file = saved(write, "p.csv", (TIMES, trace(CONSTANTS[NEW])), header + "\n")
    assert words in cli.refuses("pulse", file, "--models", NEW, *options.split())
