"""Comparing bulletins, and converting a catalogue by a relation."""

import numpy as np
import obspy
import pandas as pd
import pytest
from obspy.core import event as ev
from obspy.io.quakeml.core import _validate

from calibration.magnitude.compare import relation_file
from calibration.magnitude.compare.api import compare_magnitudes
from calibration.magnitude.compare.relation_file import load_relation, write_relation
from stepdata.formats.tables.magnitude_lists import read_magnitude_list

PIECES = """version = 1
from_type = "ML"
to_type = "Mw"
valid = [1, 5]
[[piece]]
up_to = 2
coefficients = [1, 0.5]
[[piece]]
coefficients = [1, 0.3, 0.1]
covariance = [[0.01, 0, 0], [0, 0, 0], [0, 0, 1e-4]]
scatter = 0.2
"""


def nordic(*events):
    line = " 2021 0223 {:02}14 {:4.1f} L  63.741   4.570 10.0  BER  4 1.7{:24}1\n\n"
    return "".join(line.format(*event) for event in events)


def quakeml(name, *events):
    start = obspy.UTCDateTime(2021, 2, 23, 0, 14)
    obspy.Catalog(
        [
            ev.Event(
                origins=[ev.Origin(time=start + 3600 * hour + s, latitude=north, longitude=4.5)],
                magnitudes=[ev.Magnitude(mag=size, magnitude_type="ML")],
            )
            for hour, s, north, size in events
        ]
    ).write(name, "QUAKEML")


def test_two_types_of_one_bulletin(cli, write):
    write("a.nor", nordic(*((m, 0, f" {m}.0LBER {m}.5bISC {m}.2LNAO") for m in (1, 2, 3))))
    for first, second, shift in (("ML:BER", "mb", 0.5), ("ml:nao", "mb:ISC", 0.3)):
        result = cli.json("compare", f"a.nor:{first}", f"a.nor:{second}")
        assert (result["difference"]["value"], result["warnings"]) == (pytest.approx(shift), [])
    assert "several ML" in cli.json("compare", "a.nor:ML", "a.nor:mb")["warnings"][0]
    assert "mb:ISC (3)" in cli.refuses("compare", "a.nor:ML", "a.nor:mB")


def test_events_match_by_time_and_place(cli, write):
    write("a.nor", nordic(*((m, 10, f" {m}.5bBER") for m in range(1, 7))))
    near = [(m, 12, 63.7, m) for m in (3, 1, 2, 4)]
    quakeml("b.xml", *near, (4, 20, 63.7, 1), (5, 10, 60, 1), (6, 40, 63.7, 1))
    result = cli.json("compare", "b.xml", "a.nor", "-o", "r.toml")
    assert (result["count"], result["difference"]["value"]) == (3, pytest.approx(0.5))
    assert "2 events of b.xml have no unique match" in result["warnings"][0]
    assert cli.json("compare", "b.xml", "a.nor", "--within", "5,100")["count"] == 4
    cli.json("compare", "b.xml", "--apply", "r.toml", "-o", "c.xml", "--plot", "c.png")
    assert _validate("c.xml")
    new = [event.magnitudes[1] for event in obspy.read_events("c.xml")[:4]]
    assert [(m.magnitude_type, m.mag) for m in new] == [("mb", m[3] + 0.5) for m in near]
    assert ["extrapolated" in m.comments[0].text for m in new] == [False, False, False, True]
    assert "takes ML" in cli.refuses("compare", "a.nor:mb", "--apply", "r.toml")


@pytest.mark.filterwarnings("ignore")
def test_an_isf_bulletins_magnitudes_are_obspys(obspy_files):
    file = obspy_files / "io/iaspei/tests/data/19670130012028.isf"
    theirs = [m for m in obspy.read_events(file)[0].magnitudes if m.magnitude_type]
    assert theirs
    for m in theirs:
        ours = read_magnitude_list(f"{file}:{m.magnitude_type}:{m.creation_info.author}")
        assert ours.frame["magnitude"].tolist() == [m.mag]


def test_pieces_and_their_errors(cli, write, monkeypatch):
    monkeypatch.setattr(relation_file, "FOLDER", write("named.toml", PIECES).parent)
    write("e.csv", "event,ml,error\na,0.5,0.1\nb,3,0.1\nc,6,\nd,,\n")
    result = cli.json("compare", "e.csv", "--apply", "named", "-o", "out.csv")
    out = pd.read_csv("out.csv")
    np.testing.assert_allclose(out["converted"], [1.25, 2.8, 6.4, np.nan])
    assert out["converted_std"][1] ** 2 == pytest.approx(0.01 + 81e-4 + 0.04 + (0.9 * 0.1) ** 2)
    assert np.isnan(out["converted_std"][0])
    assert out["extrapolated"].tolist() == [True, False, True, False]
    assert any("error is unknown" in warning for warning in result["warnings"])


@pytest.mark.parametrize(
    ("old", "new"), [("[1, 0.5]", '"a"'), ("1e-4", "-1"), ("[1, 5]", "[5]"), ("up_to = 2", "")]
)
def test_a_bad_relation_is_refused(cli, write, old, new):
    file = write("r.toml", PIECES.replace(old, new))
    assert "r.toml" in cli.refuses("compare", write("e.csv", "ml\n1\n"), "--apply", file)


def test_converted_errors_cover_new_events(tmp_path):
    rng = np.random.default_rng(1)
    true = rng.uniform(1, 5, 8000)
    x, y = true + rng.normal(0, 0.15, 8000), 0.7 * true + 1 + rng.normal(0, 0.2, 8000)
    fitted = compare_magnitudes(x[:4000], y[:4000], first_std=0.15, second_std=0.2).relation
    write_relation(tmp_path / "r.toml", fitted)
    assert load_relation(tmp_path / "r.toml") == fitted
    new = fitted.apply(x[4000:])
    assert np.std((y[4000:] - new["converted"]) / new["converted_std"]) == pytest.approx(
        1, abs=0.04
    )


def test_covariance_is_that_of_least_squares_for_exact_inputs():
    x, y = np.array([1, 2, 3, 5.0]), np.array([1.1, 2.0, 3.2, 4.9])
    (line,) = compare_magnitudes(x, y, first_std=0, second_std=0.5).relation.pieces
    theirs = np.polyfit(x, y, 1, w=np.full(4, 2), cov="unscaled")[1]
    np.testing.assert_allclose(line.covariance, theirs[::-1, ::-1])


def test_a_compact_nordic_file_loses_no_event_in_silence(cli, write):
    events = nordic(*((m, 0, f" {m}.0LBER {m}.5bISC") for m in (1, 2, 3)))
    write("a.nor", events.replace("\n\n", "\n"))
    assert cli.json("compare", "a.nor:ML", "a.nor:mb")["count"] == 3
