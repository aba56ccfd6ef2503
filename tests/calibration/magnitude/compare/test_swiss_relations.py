import pytest

from calibration.magnitude.compare.relation_file import load_relation


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("edwards-2010", [1.5411, 2.8779, 4.6075]),
        ("goertz-allmann-2011", [1.579, 2.851, 4.7]),
    ],
)
def test_a_swiss_relation_converts_and_admits_what_is_unknown(cli, write, name, expected):
    write("swiss.csv", "event,magnitude,magnitude_type\na,1,MLhc\nb,3,MLhc\nc,5,MLhc\n")
    result = cli.json("compare", "swiss.csv", name, "--apply")
    assert [row["converted"] for row in result["events"]] == pytest.approx(expected)
    assert {row["converted_std"] for row in result["events"]} == {None}
    shown = cli("compare", "swiss.csv", name, "--apply").out
    assert "second-hand" in shown and "the error is unknown" in shown
    assert "range is unknown" in shown and "by extrapolation" not in shown
    write("body.csv", "event,mb\na,4\n")
    assert "takes ML" in cli.refuses("compare", "body.csv:mb", name, "--apply")


def test_the_pieces_of_goertz_allmann_meet():
    edges = load_relation("goertz-allmann-2011").apply([2, 2 + 1e-9, 4, 4 + 1e-9])["converted"]
    assert edges.tolist() == pytest.approx([2.173, 2.173, 3.7, 3.7], abs=0.0011)
