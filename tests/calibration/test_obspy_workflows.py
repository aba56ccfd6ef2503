"""From ObsPy's objects to results and back, and what a wrong argument gets."""

import inspect
import io
from dataclasses import replace

import numpy as np
import obspy
import pandas as pd
import pytest
from obspy.core.inventory import Inventory, Network, Station

import calibration
import stepdata
from calibration import (
    Branch,
    Correction,
    Formula,
    Motion,
    Scale,
    check_metadata,
    compare_colocated,
    correct_inventory,
    fit,
    fit_runs,
    ground_motion,
    local_magnitudes,
    measure_amplitudes,
    replay,
    with_calibration,
)
from instrument_sim import InputError
from stepdata import write_records
from tests.obspy_objects import DAMPING, PERIOD, START, channel, coil_calibration, poles_of

pytestmark = pytest.mark.filterwarnings("ignore:.*(generator constant|still disagrees)")
RICHTER = pd.DataFrame(
    [{"event": "a", "station": "X", "component": "E", "amplitude": 1.0, "unit": "wa-mm"}]
).assign(distance_km=100.0, time="2020-06-01")


@pytest.fixture(scope="module")
def fitted():
    (output, drive), inventory = coil_calibration()
    return output, drive, inventory, fit(output, inventory, input=drive)


def poles(inventory, trace):
    stage = inventory.get_response(trace.id, trace.stats.starttime).get_paz()
    return np.sort_complex(stage.poles)


def test_objects_give_what_their_files_give(fitted, cli):
    output, drive, inventory, result = fitted
    write_records("out.mseed", output)
    write_records("in.mseed", drive)
    inventory.write("stated.xml", format="STATIONXML")
    filed = fit("out.mseed", "stated.xml", input="in.mseed")
    assert result.warnings == filed.warnings
    for name, estimate in filed.parameters.items():
        assert result.parameters[name].value == pytest.approx(estimate.value, rel=1e-9)
    cli("fit", "out.mseed", "--input", "in.mseed", "--model", "stated.xml", "-o", "new.xml")
    assert poles(correct_inventory(inventory, result, record=output), output) == pytest.approx(
        poles(obspy.read_inventory("new.xml"), output), rel=1e-6
    )


def test_only_the_records_epoch_is_corrected(fitted):
    output, _, inventory, result = fitted
    check = check_metadata(result, inventory, record=output)
    with pytest.warns(UserWarning, match="generator constant is kept") as caught:
        corrected = correct_inventory(inventory, check, record=output)
    assert [warning.filename for warning in caught] == [__file__]
    assert inventory[0] == coil_calibration()[1][0]
    assert [a == b for a, b in zip(corrected[0][0], inventory[0][0], strict=True)] == [1, 0, 1, 1]
    truth = np.sort_complex(poles_of(PERIOD, DAMPING))
    assert poles(corrected, output) == pytest.approx(truth, rel=1e-3)
    assert check.verdict == "fail"
    assert check_metadata(result, corrected, record=output).verdict == "pass"
    response = correct_inventory(inventory[0][0][1].response, result)
    assert response == corrected[0][0][1].response
    network = with_calibration(inventory, "STA", result, time=START)
    chain = network.chain("STA", "EHZ", time=START)
    assert chain.parameters["sensor.period"] == pytest.approx(PERIOD, rel=1e-3)


def test_no_correction_from_a_guess(fitted):
    output, _, inventory, result = fitted
    other = output.copy()
    other.stats.channel = "EHN"
    for given, record, cause in (
        (result, None, "several epochs"),
        (result, other, r"the fit is of XX\.STA\.\.EHZ"),
        (replace(result, converged=False), output, "not converged"),
    ):
        with pytest.raises(InputError, match=cause):
            correct_inventory(inventory, given, record=record)


def test_a_window_of_times_and_warnings_from_reading(fitted):
    output, drive, inventory, _ = fitted
    window = (START + 5, "2020-06-01T00:00:30")
    found = fit_runs(output.copy().detrend("linear"), inventory, input=drive, window=window)
    plain = fit(output, inventory, input=drive, window=(5, 30))
    assert np.array_equal(found.result.traces.times, plain.traces.times)
    assert "detrended" in found.warnings[0]


def test_majo(real):
    """Against CALEX. The metadata is a stand-in with the STS-1's nominal corner."""
    output, drive = (obspy.read(real / f"majo_sts1/step_{n}.mseed") for n in ("output", "input"))
    stats = output[0].stats
    stated = channel(stats.channel, 360, 0.707, "2000-01-01", location=stats.location)
    inventory = Inventory([Network("IU", stations=[Station("MAJO", 0, 0, 0, channels=[stated])])])
    corrected = correct_inventory(inventory, fit(output, inventory, input=drive))
    pole = poles(corrected, output[0])[0]
    assert 2 * np.pi / abs(pole) == pytest.approx(368.23, rel=1e-3)
    assert -pole.real / abs(pole) == pytest.approx(0.7145, abs=0.002)


def test_one_inventory_serves_both_sensors_and_replay():
    trace, inventory = obspy.read()[0], obspy.read_inventory()
    doubled = trace.copy()
    doubled.data *= 2
    assert compare_colocated(doubled, inventory, trace, inventory).factor.value == pytest.approx(2)
    motion = Motion(ground_motion(trace, inventory), distance_km=30)
    assert replay([motion], "wood-anderson").traces["sine_error"].abs().max() < 1e-9


def without_added(event, original):
    event = event.copy()
    for name in ("magnitudes", "station_magnitudes", "amplitudes"):
        setattr(event, name, getattr(event, name)[: len(getattr(original, name))])
    return event


@pytest.mark.parametrize(
    "name",
    [
        "aml-is-trace-metres/uu60268292.xml",
        "aml-is-trace-metres/ingv25883681.xml",
        "anss-type-al/ci15481673.xml",
    ],
)
def test_real_catalogs(cases, name):
    file = cases / "bulletins" / name
    catalog = obspy.read_events(file)
    result, filed = (local_magnitudes(given, "hutton-boore") for given in (catalog, file))
    pd.testing.assert_frame_equal(result.events, filed.events)
    assert (result.flag_counts, len(result.warnings)) == (filed.flag_counts, len(filed.warnings))
    added = result.to_obspy(catalog)
    event = added[0]
    assert catalog == obspy.read_events(file) and without_added(event, catalog[0]) == catalog[0]
    assert event.amplitudes == catalog[0].amplitudes
    magnitude = event.magnitudes[-1]
    assert magnitude.mag == result.events["ml"][0]
    assert magnitude.origin_id == event.preferred_origin().resource_id
    for share in magnitude.station_magnitude_contributions:
        station = share.station_magnitude_id.get_referred_object()
        stream = station.amplitude_id.get_referred_object().waveform_id
        assert stream.station_code == station.waveform_id.station_code
    assert local_magnitudes(added, "hutton-boore").events["ml"][0] == pytest.approx(magnitude.mag)


def test_from_waveforms_to_a_valid_catalog():
    origin = obspy.core.event.Origin(
        time="2009-08-24T00:20:06", latitude=47.7, longitude=12.8, depth=8000
    )
    catalog = obspy.Catalog([obspy.core.event.Event(origins=[origin])])
    readings = measure_amplitudes(obspy.read(), obspy.read_inventory(), catalog)
    first, second = (local_magnitudes(readings, name) for name in ("hutton-boore", "sed-mlh"))
    twice = second.to_obspy(first.to_obspy(catalog))
    event, sizes = twice[0], [result.events["ml"][0] for result in (first, second)]
    assert [m.mag for m in event.magnitudes] == sizes and not catalog[0].magnitudes
    assert event.preferred_magnitude().mag == first.to_obspy()[0].magnitudes[0].mag == sizes[0]
    assert second.to_obspy(twice, preferred=True)[0].preferred_magnitude().mag == sizes[1]
    ids = [str(x.resource_id) for x in event.amplitudes + event.station_magnitudes]
    assert len(set(ids)) == len(ids) > 4
    twice.write(io.BytesIO(), format="QUAKEML", validate=True)
    with pytest.raises(InputError, match="has no event"):
        first.to_obspy(obspy.read_events())


def test_own_scale_and_dated_gains():
    scale = Scale(name="own", curve=Formula((Branch(constant=1.0, log=1.0),)))
    gains = [Correction("X", 10.0, start=START - 1), Correction("X", 5.0, end="2020-01-01")]
    film = RICHTER.assign(unit="nm", period_s=0.2, amplitude=500.0)
    assert local_magnitudes(RICHTER, scale).events["ml"][0] == pytest.approx(3)
    plain, mended = (local_magnitudes(film, scale, gains=g).events["ml"][0] for g in ((), gains))
    assert plain - mended == pytest.approx(1)


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda t, i: fit(t, i, bnd=(0, 1)), 'Did you mean "band"'),
        (lambda t, i: fit(t, i, inptu=t), 'Did you mean "input"'),
        (lambda t, i: fit(i, t), "`record` is of type Inventory.*order"),
        (lambda t, i: fit(t, t), "response attached"),
        (lambda t, i: fit(t), "missing.*model"),
        (lambda t, i: fit(t, i, t), "input=…"),
        (lambda t, i: calibration.verify_gain(t, i, step=np.nan), "`step` is nan. Give a number"),
        (lambda t, i: calibration.restore(t, i, band=5), "`band` is 5. Give a list"),
        (lambda t, i: calibration.restore(t, i, band=(1,)), r"\(low, high\) in Hz"),
        (lambda t, i: measure_amplitudes(t, i, [], min_snr="2"), "`min_snr` is '2'"),
        (lambda t, i: fit(t, i, window=(0, np.nan)), "`window` is nan"),
        (lambda t, i: calibration.fit_scale(RICHTER, anchors={1: "3"}), "a dict from a number"),
        (lambda t, i: local_magnitudes(RICHTER, i, "sed-1984"), "`scale` is of type Inventory"),
        (lambda t, i: local_magnitudes(t, "sed-1984"), "`readings` is of type Trace"),
        (lambda t, i: measure_amplitudes(t, obspy.read_events(), i), "`network` is of type Cat"),
        (lambda t, i: check_metadata(i, i), "the result of fit"),
    ],
)
def test_wrong_arguments(fitted, call, remedy):
    with pytest.raises(InputError, match=remedy) as caught:
        call(fitted[0], fitted[2])
    assert isinstance(caught.value, TypeError)


@pytest.mark.parametrize("bad", [object(), np.nan, None, [None]], ids=lambda b: type(b).__name__)
def test_every_function_refuses_what_is_no_input(bad):
    items = [getattr(module, n) for module in (stepdata, calibration) for n in module.__all__]
    for function in filter(inspect.isfunction, items):
        needed = [
            p for p in inspect.signature(function).parameters.values() if p.default is p.empty
        ]
        given = [bad for p in needed if p.kind in (p.POSITIONAL_OR_KEYWORD, p.VAR_POSITIONAL)]
        if given:
            with pytest.raises(InputError):
                function(*given, **{p.name: bad for p in needed if p.kind is p.KEYWORD_ONLY})
