"""Corrected and exported metadata change only what was measured. evalresp is the reference."""

import copy
import os
from dataclasses import replace

import numpy as np
import obspy
import pytest
from obspy.core import inventory as inv
from obspy.io.stationxml.core import validate_stationxml

from instrument_sim import Amplifier, InputError
from instrument_sim.chain import Covariance
from stepdata import load_model, load_network, write_model
from stepdata.formats.responses.inventory_reader import chain_of, is_other_xml, response_format
from stepdata.formats.responses.response_correction import (
    corrected_inventory,
    corrected_response,
    write_corrected,
)
from stepdata.model_loading import find_epoch

pytestmark = pytest.mark.filterwarnings("ignore")

INSTALLED = [
    "core/tests/data/IU_ANMO_00_BHZ.xml",
    "core/tests/data/SL_BOJS_LHZ.xml",
    "core/tests/data/DK.BSD..BHZ.xml",
    "io/xseed/tests/data/RESP.BW.FURT..EHZ",
    "io/xseed/tests/data/RESP.BN.WR0..SHZ",
    "io/xseed/tests/data/dataless.seed.BW_FURT",
    "io/xseed/tests/data/UP_BACU_HH.dataless",
]
FIELDS = ("code", "location_code", "start_date", "end_date", "azimuth", "dip", "sensor")
PLACE = ("latitude", "longitude", "elevation", "depth")


def channels(path):
    return [c for network in obspy.read_inventory(str(path)) for site in network for c in site]


def evalresp(response, f):
    return response.get_evalresp_response_for_frequencies(
        np.array(f, float, ndmin=1), "VEL", hide_sensitivity_mismatch_warning=True
    )


def fitted(chain, **values):
    values = {f"sensor.{name}": value for name, value in values.items()}
    matrix = tuple(map(tuple, np.diag([(0.01 * v) ** 2 for v in values.values()])))
    return replace(chain.with_parameters(values), covariance=Covariance(tuple(values), matrix))


def same_channel(new, old):
    assert [getattr(new, name) for name in FIELDS] == [getattr(old, name) for name in FIELDS]
    assert new.sample_rate == old.sample_rate or old.sample_rate is None
    if old.elevation == 123456:
        assert (new.elevation, new.depth) == (0, 0) and "placeholders" in new.comments[-1].value
    else:
        assert [getattr(new, name) for name in PLACE] == [getattr(old, name) for name in PLACE]


def holds_for(path, folder):
    """The property, for the first channel that has a pendulum; False if there is none."""
    originals = channels(path)
    epochs = [epoch for epoch in load_network(path).epochs if epoch.recorder]
    for index, epoch in enumerate(epochs):  # noqa: B007
        try:
            chain, sensor = epoch.chain, epoch.chain.stages[0]
        except InputError:
            continue
        # The pendulum is the first pair, which one more high-pass pole may precede.
        sizes = [len(corner) for corner in getattr(sensor, "pole_corners", ())]
        if 2 in sizes[:2] and sensor.zeros_at_origin >= 2 + sizes.index(2):
            break
    else:
        return False
    old, f = originals[index], np.geomspace(0.003, 0.3, 7) * (originals[index].sample_rate or 1)
    write_model(folder / "out.xml", epoch)
    (exported,) = channels(folder / "out.xml")
    same_channel(exported, old)
    assert evalresp(exported.response, f) == pytest.approx(chain.response(f, per="m/s"), rel=1e-5)

    period, damping = sensor.pole_corners[sizes.index(2)]
    pair = "pole2_" * sizes.index(2)
    moved = fitted(chain, **{f"{pair}period": 1.1 * period, f"{pair}damping": 0.8 * damping})
    write_corrected(folder / "new.xml", path, epoch, moved)
    corrected = channels(folder / "new.xml")
    for new, before in zip(corrected, originals, strict=True):
        same_channel(new, before)
        if before is not old and response_format(path) == "STATIONXML":
            assert new.response == before.response
    s, w = 2j * np.pi * f, 2 * np.pi / period
    change = (s**2 + 2 * damping * w * s + w**2) / (
        s**2 + 2 * 0.8 * damping * w / 1.1 * s + (w / 1.1) ** 2
    )
    # Where the file contradicts itself, evalresp and the notes say different things.
    expected = chain.response(f, per="m/s") if chain.notes else evalresp(old.response, f)
    assert evalresp(corrected[index].response, f) == pytest.approx(expected * change, rel=1e-3)
    return True


@pytest.mark.parametrize("name", INSTALLED)
def test_only_the_measured_changes(obspy_files, tmp_path, name):
    assert holds_for(obspy_files / name, tmp_path)


@pytest.mark.skipif("SEISCAL_ALL_RESPONSES" not in os.environ, reason="takes half a minute")
def test_only_the_measured_changes_in_every_installed_file(obspy_files, tmp_path):
    held, failed = 0, {}
    for path in sorted(obspy_files.glob("**/data/**/*")):
        if not path.is_file() or not 0 < path.stat().st_size < 1e6 or is_other_xml(path):
            continue
        if response_format(path) not in ("STATIONXML", "RESP", "SEED"):
            continue
        if path.name == "TM.SKLT.__.BHZ_faulty_response.xml":  # evalresp refuses its units
            continue
        try:
            load_network(path)
        except InputError:
            continue
        try:
            held += holds_for(path, tmp_path)
        except Exception as error:
            failed[path.name] = repr(error)[:300]
    print(held, "files")
    assert held > 40 and not failed, "\n".join(map(str, failed.items()))


def response(poles, zeros, unit="M/S", at=1.0, kind="LAPLACE (RADIANS/SECOND)", later=()):
    s = 1j * at * (1 if "HERTZ" in kind else 2 * np.pi)
    a0 = abs(np.prod(s - np.array(poles)) / np.prod(s - np.array(zeros)))
    stage = inv.PolesZerosResponseStage(1, 200, at, unit, "COUNTS", kind, at, zeros, poles, a0)
    overall = inv.InstrumentSensitivity(200, at, unit, "COUNTS")
    return inv.Response(instrument_sensitivity=overall, response_stages=[stage, *later])


PAIR = [-4.4 + 4.5j, -4.4 - 4.5j]


@pytest.mark.parametrize(
    ("stated", "values", "flat_at"),
    [
        (response(PAIR, [0j] * 2), {"damping": 0.5}, 1e3),
        (response(PAIR, [0j] * 2, kind="LAPLACE (HERTZ)"), {"period": 0.2}, 1e3),
        (response([*PAIR, -1e6], [0j] * 3, "M"), {"period": 2, "pole2_period": 1e-5}, 100),
        (response(PAIR, [0j], "M/S**2"), {"period": 2}, 1e3),
        (response([-200 + 200j, -200 - 200j], [], "M/S**2", 30), {"damping": 0.4}, 0.01),
        (response([-200 + 200j, -200 - 200j], [0j], "M/S", 30), {"period": 0.03}, 0.01),
        (
            response([-0.004 + 0.004j, -0.004 - 0.004j, -50, -50], [0j, 0j, -20], at=5),
            {"pole2_period": 0.1, "pole3_period": 0.1, "zero1_period": 0.2},
            0.03,
        ),
    ],
)
def test_the_pass_band_stays(stated, values, flat_at):
    before, chain = copy.deepcopy(stated), fitted(chain_of(stated, "s"), **values)
    new, _ = corrected_response(stated, chain)
    assert stated == before
    assert abs(evalresp(new, flat_at)) == pytest.approx(abs(evalresp(stated, flat_at)), rel=1e-3)
    overall = new.instrument_sensitivity
    assert overall.value == pytest.approx(abs(chain_of(new, "s").response(overall.frequency)))
    for name, value in values.items():
        assert chain_of(new, "s").parameters[f"sensor.{name}"] == pytest.approx(value)


def test_a_measured_gain_is_written_and_a_foreign_stage_refused():
    stated = response(PAIR, [0j] * 2)
    chain = chain_of(stated, "s")
    new, warnings = corrected_response(stated, fitted(chain, damping=0.5, gain=-300))
    assert new.response_stages[0].stage_gain == pytest.approx(-300)
    assert new.instrument_sensitivity.value == pytest.approx(-300) and "sensor.gain" in warnings[0]
    extra = Amplifier(name="extra", gain=2, input_unit="counts", output_unit="counts")
    with pytest.raises(InputError, match="no stage like extra"):
        corrected_response(stated, replace(chain, stages=(*chain.stages, extra)))


@pytest.mark.parametrize(
    ("case", "period", "level"),
    [
        ("gain-at-corner", 1.0, 2.002e8),
        ("analog-coefficients", 1.2, 2e8),
        ("normalisation-at-0-hz", 1.2, 2e8),
    ],
)
def test_corrected_cases(cases, tmp_path, case, period, level):
    path, out = cases / "metadata" / f"corrected-{case}" / "stated.xml", tmp_path / "out.xml"
    epoch = find_epoch(path)
    chain = fitted(epoch.chain, period=period, damping=0.5)
    assert write_corrected(out, path, epoch, chain)
    assert validate_stationxml(str(out))[0]
    new = load_model(out)
    assert new.stages[0].pole_corners[0] == pytest.approx((period, 0.5)) and not new.notes
    assert abs(new.response(20)) == pytest.approx(level, rel=1.5e-3)
    in_memory, _ = corrected_inventory(obspy.read_inventory(str(path)), epoch, chain)
    assert chain_of(in_memory[0][0][0].response, "s") == new


def test_exported_cases(cases, cli):
    folder = cases / "metadata"
    for case in ("export-dashes-location", "export-loses-orientation"):
        cli.json("response", folder / case / "station.xml", "--export", "out.xml")
        for new, old in zip(
            channels("out.xml"), channels(folder / case / "station.xml"), strict=True
        ):
            same_channel(new, old)
    for name in ("out.xml", "out.resp", "out.pz"):
        path = folder / "export-station-with-pressure" / "station.xml"
        result = cli.json("response", path, "--export", name)
        assert any("LDO" in w and "skipped" in w for w in result["warnings"])
        assert [epoch.recorder[-3:] for epoch in load_network(name).epochs] == ["EHZ"]
    cli.json("response", folder / "sacpz-export-gain" / "station.xml", "--export", "out.pz")
    assert abs(load_model("out.pz").response(1, per="m/s")) == pytest.approx(1.5e9, rel=1e-3)


def test_a_network_export_keeps_its_warnings(cli, obspy_files):
    path = obspy_files / "core/tests/data/IU_ANMO_BH.xml"
    assert any("A0" in w for w in cli.json("response", path, "--export", "o.xml")["warnings"])


def test_pole_errors_survive_and_placeholders_do_not(cases, cli, tmp_path):
    def errors(path):
        poles = channels(path)[0].response.response_stages[0].poles
        return sorted(abs(pole.upper_uncertainty or 0) for pole in poles)

    for name, out in (("RESP.err", "x.xml"), ("err_fit.xml", "x.resp"), ("err_fit.xml", "y.xml")):
        path = cases / "metadata" / "pole-errors-lost" / name
        cli.json("response", path, "--export", out)
        assert errors(out) == pytest.approx(errors(path)) and max(errors(out)) > 1
        assert np.isnan([find_epoch(out).latitude, find_epoch(out).elevation]).all()
    assert "no errors" in " ".join(cli.json("response", path, "--export", "x.pz")["warnings"])
    epoch = find_epoch(path)
    assert "zeros" in write_corrected("z.xml", path, epoch, epoch.chain)[-1]
    assert validate_stationxml("z.xml")[0] and np.isnan(find_epoch("z.xml").latitude)
    for out in ("x.xml", "y.xml", "z.xml", "x.pz"):
        assert "123456" not in (tmp_path / out).read_text()


@pytest.mark.parametrize(
    "name", ["resp-list-first-stage/list.resp", "single-stage-sensitivity/RESP.XX.AAA..BHZ"]
)
def test_misread_cases(cases, name):
    chain = load_model(cases / "metadata" / name)
    assert abs(chain.response(10, per="m/s")) == pytest.approx(2e8, rel=1e-3)


def test_a_stage_without_gain_takes_the_sensitivity(cases):
    path = cases / "metadata" / "stage-without-gain" / "stations.xml"
    for epoch, channel in zip(load_network(path).epochs, channels(path), strict=True):
        expected = evalresp(channel.response, [0.1, 1, 3])
        assert epoch.chain.response([0.1, 1, 3], per="m/s") == pytest.approx(expected, rel=1e-3)


def test_reversed_fir_coefficients_are_named(real):
    def notes(taps, correction=0.0):
        fir = inv.FIRResponseStage(
            2, 1, 0, "COUNTS", "COUNTS", coefficients=list(taps / taps.sum())
        )
        fir.decimation_input_sample_rate, fir.decimation_correction = 1000.0, correction
        return chain_of(response(PAIR, [0j] * 2, later=[fir]), "s").notes

    causal = 0.5 ** np.arange(21)  # its delay is one sample
    assert not notes(causal) and not notes(np.ones(20)) and not notes(causal[::-1], 0.019)
    assert (
        "stage 2" in notes(causal[::-1])[0] and "0.019 s instead of 0.001" in notes(causal[::-1])[0]
    )
    wrong, right = (
        [
            note
            for note in load_network(real / "mw_byron" / name).epochs[0].chain.notes
            if "reversed" in note
        ]
        for name in ("QRDG_as_published.xml", "stations.xml")
    )
    assert len(wrong) == 3 and "centre first" in wrong[0] and not right
