"""Every result prints, renders and plots. The data are emulated."""

import hashlib
import io
import subprocess
import sys
from dataclasses import replace

import matplotlib
import numpy as np
import pandas as pd
import pytest
from lxml import html

import calibration as cal
import calibration.instruments.object_display.view
from calibration.legacy.conversion_check.conversion_errors import Motion, replay
from calibration.report.notebook import LINES, WIDTH
from calibration.report.view import VIEWS
from calibration.studies.emulated_bulletins import local_bulletin, teleseism_bulletin
from calibration.studies.emulated_events import emulated_events
from instrument_sim import Amplifier, Chain, Faults, InputError, Inverse, SampledDrive, step
from instrument_sim.chain import Covariance
from instrument_sim.display import Shown
from stepdata import Record, StoredFit, Table, emulated_record, load_model, load_network
from tests.regional_event import regional_event
from tests.standins import stand_ins

HOSTILE = "<script>$\\x$[bold]\x1b"
# By no emulated input.
GIVEN = {
    "Chain",
    "Comparison",
    "ConvertedReading",
    "Inverse",
    "Network",
    "Replay",
    "Report",
    "Scale",
}


def shown_classes():
    for name in cal.__all__:  # importing a public function registers the view of its result
        getattr(cal, name)
    return sorted(kind.__name__ for kind in VIEWS)


NAMES = shown_classes()


def examples(folder):
    network, scale = load_network("sed1983"), cal.load_scale("sed-1984")
    model, noise = network.chain("SIE", "adc"), Faults(noise=3)
    coil, volts = (
        replace(emulated_record(model, drive, faults=noise, seed=0), source=HOSTILE)
        for drive in (step(1e-5, unit="m/s^2", duration=15), step(1e-4, duration=15))
    )
    runs = cal.fit_runs(coil, model)
    fit, rng = runs.result, np.random.default_rng(0)
    quake = rng.normal(size=2000) * 1e-6 * np.exp(-(((np.arange(2000) - 800) / 200) ** 2))
    motions = [Motion(SampledDrive(samples=quake, rate=100, unit="m/s"), "a", "Z", 50.0)]
    ground = Record(rng.normal(size=20_000), 20, emulated=True)
    sensor = load_model("sensor")
    rows = local_bulletin(network, scale, dict.fromkeys(network.stations, 60))
    magnitudes = cal.local_magnitudes(rows, scale, network)
    missed = (rows["station"] == "SLE") & (rows["amplitude"] < rows["amplitude"].median())
    gappy = rows.assign(amplitude=rows["amplitude"].mask(missed))
    three = pd.concat(rows.assign(component=component) for component in "ZNE")
    stored = StoredFit(
        record=coil,
        input=None,
        model=model,
        fitted=fit.chain,
        options={},
        result={"converged": True, "parameters": {"gain": {"value": 2.0, "std": None}}},
        covariance=fit.covariance,
    )
    names = ["wwssn-lp-30:1500", "wwssn-lp-15:1500"]
    force = step(2e-6, unit="m/s^2", onset=0, duration=170)
    pulses = [
        replace(
            emulated_record(load_model(name), force, rate=1, faults=Faults(noise=0.5), seed=0),
            start=pd.Timestamp(year, 5, 1).timestamp(),
            id="WW.KEV..LPZ",
        )
        for year, name in zip((1964, 1966), names, strict=True)
    ]
    history = cal.fit_pulses(pulses, names, force_per_mass=2e-6)
    comparison = cal.compare_magnitudes([1, 2, 3, 4], [1.1, 2.3, 3.0, 4.2])
    (folder / "events.csv").write_text("event,ml,emulated\na,1.5,yes\nb,3.2,yes\nc,4.6,yes\n")
    events = emulated_events(3)
    local = events.stream(), events.inventory(), events.events
    values = [
        *(network, scale, coil, runs, fit, fit.chain, magnitudes, stored, Table(rows, HOSTILE)),
        Inverse(model, (0.5, 10)),
        cal.verify_gain(volts, model, step=1e-4),
        cal.check_metadata(fit, model),
        cal.compare_colocated(
            replace(ground, samples=ground.samples + 0.01 * rng.normal(size=20_000)),
            sensor,
            ground,
            sensor,
        ),
        cal.restore(coil, model, band=(0.5, 10)),
        cal.convert(rows, network),
        replay(motions, model),
        cal.check_gains(teleseism_bulletin(network), network),
        cal.fit_scale(rows, network),
        cal.station_residuals(magnitudes),
        cal.hv_ratio(three.reset_index(drop=True), network),
        *(history, history.records[0], comparison),
        cal.convert_magnitudes(folder / "events.csv", comparison.relation),
        cal.convert_reading(12, "wwssn-sp:50000", period=0.8, scale="mb", degrees=45, depth_km=33),
        cal.detection_thresholds(cal.local_magnitudes(gappy, scale, network), "SLE", [100]),
        cal.describe_response("sensor"),
        cal.simulate(model, step_volts=1e-4),
        cal.measure_readings(*local),
        cal.spectral_magnitudes(*local),
        cal.site_terms(*local, reference="ROCK"),
        cal.moment_tensors(*regional_event(), "central-alps", depths=[8, 14]),
        *(value for module in stand_ins() for value in module.examples()),
    ]
    return {type(value).__name__: value for value in values}


@pytest.fixture(scope="module")
def shown(tmp_path_factory):
    return examples(tmp_path_factory.mktemp("shown"))


def test_every_shown_class_has_a_view_and_an_example(shown):
    def lacking_a_view(base):
        if base in VIEWS:
            return []
        below = base.__subclasses__()
        return [name for kind in below for name in lacking_a_view(kind)] if below else [base]

    assert lacking_a_view(Shown) == [] and set(NAMES) == set(shown)


@pytest.mark.parametrize("name", NAMES)
def test_a_result_prints_renders_and_plots(shown, name):
    value, before = shown[name], dict(matplotlib.rcParams.copy().items()) | {"backend": ""}
    text, page = repr(value), html.fromstring(value._repr_html_())
    assert 2 <= len(text.splitlines()) <= LINES and max(map(len, text.splitlines())) <= WIDTH
    assert "\x1b" not in text
    assert page.tag == "div" and not page.findall(".//script")
    assert (HOSTILE[:-1] in text) == (HOSTILE[:-1] in page.text_content())
    emulated = name not in GIVEN
    unwrapped = " ".join(text.split())
    assert ("(emulated data)" in unwrapped) == ("Emulated data" in page.text_content()) == emulated
    if name in ("MeasuredReadings", "Table"):
        with pytest.raises(InputError, match="nothing to draw"):
            value.plot()
        return
    figure = value.plot()
    assert any(axis.has_data() for axis in figure.axes) and figure.canvas.manager is None
    assert (figure.get_suptitle() == "Emulated data") == emulated
    assert dict(matplotlib.rcParams.copy().items()) | {"backend": ""} == before


def test_a_figure_displays_and_saves(shown):
    figure, saved = shown["Record"].plot(), io.BytesIO()
    figure.savefig(saved, format="pdf")
    assert figure._repr_png_().startswith(b"\x89PNG") and saved.getvalue().startswith(b"%PDF")


def test_the_band_of_a_gain_known_to_one_percent_is_two_percent(shown):
    chain = Chain((Amplifier(name="a", gain=100.0),), covariance=Covariance(("a.gain",), ((1.0,),)))
    bands = [
        [axis for axis in v.plot().axes if axis.collections] for v in (chain, shown["FitResult"])
    ]
    edges = [np.abs(axis.collections[0].get_paths()[0].vertices[:, 1]) for axis in bands[0]]
    assert edges[0] == pytest.approx(1.96, rel=1e-3) and edges[1] == pytest.approx(0, abs=1e-9)
    assert len(bands[1]) == 2 and "100.0 ± 1.0" in repr(chain)


def test_size_does_not_lengthen_a_report_nor_hide_that_there_are_warnings(shown):
    text = repr(replace(shown["FitResult"], warnings=("x " * 5000, "y" * 5000) * 500))
    assert len(text.splitlines()) <= LINES and "more warnings" in text and "sensor.period" in text


@pytest.mark.parametrize("samples", [[], [np.nan] * 3])
def test_a_record_of_nothing_prints(samples):
    assert f"{len(samples)} samples" in repr(Record(np.array(samples), 1))


def test_printing_never_raises(shown):
    broken = replace(shown["FitResult"], traces=None)
    assert repr(broken).startswith("<FitResult; no report") and "&lt;" in broken._repr_html_()


def test_printing_loads_no_figures_and_plotting_no_pyplot():
    script = (
        "import sys, stepdata\nchain = stepdata.load_model('sensor')\n"
        "repr(chain), chain._repr_html_()\nassert 'matplotlib' not in sys.modules\n"
        "chain.plot()._repr_png_()\nassert 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_page_gives_no_checksum_for_a_file_that_has_changed_since(write):
    path = write("events.csv", "event,ml\na,1.5\nb,3.2\n")
    result = cal.convert_magnitudes(path, "edwards-2010")
    assert hashlib.sha256(path.read_bytes()).hexdigest() in result.to_html()
    write("events.csv", "event,ml\na,2.5\n")
    assert hashlib.sha256(path.read_bytes()).hexdigest() not in result.to_html()
