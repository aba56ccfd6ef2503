"""The demo's steps: verify gains, convert film readings, and find and correct a gain fault."""

from dataclasses import dataclass, replace
from pathlib import Path

from calibration.audit.pkp.gain_audit import GainAudit, check_gains
from calibration.legacy.conversion_check.conversion_errors import Replay, replay
from calibration.magnitude.compute.magnitudes import Magnitudes, local_magnitudes
from calibration.magnitude.scales.scale_file import load_scale, write_scale, write_station_terms
from calibration.readings.conversion.convert import Converted, convert, wood_anderson
from calibration.readings.station_corrections import Correction
from calibration.sensor.fit.gain_check import GainCheck, peak_fraction, verify_gain
from calibration.signals.response_removal import ground_motion
from calibration.studies.emulated_bulletins import local_bulletin, teleseism_bulletin
from calibration.studies.emulated_events import emulated_events
from instrument_sim.array_types import Floats
from instrument_sim.emulation.drives import sed_step_test
from instrument_sim.emulation.faults import Faults
from instrument_sim.errors import InputError
from instrument_sim.network import Network
from stepdata.dates import parse_time
from stepdata.emulated_records import analyst_readings, emulated_record
from stepdata.files import write_text
from stepdata.formats.responses.inventory_reader import chain_of
from stepdata.formats.tables.table_files import write_table
from stepdata.formats.waveforms.traces import merge_traces
from stepdata.model_loading import PRESETS, load_network, write_model
from stepdata.published import published_table
from stepdata.readings import read_readings
from stepdata.record import Record
from stepdata.record_files import write_records

#: The planted fault: from this day on, the station has half its listed gain.
FAULT = Correction("DIX", 0.5, parse_time("1983-07-14"))
_FLAWS = {"MMK": Faults(noise=25, glitch=0.6), "DAV": Faults(noise=25, hum=0.04)}
#: The number of emulated earthquakes on which the conversions are tested, ten traces each.
_QUAKES = 12
_MARKER = "README.txt"
_README = """Files of the seiscal demo. Running the demo again replaces them, so edit copies.

report.html, *.png    the story and its figures
network.toml          the network, with stations.csv: templates for your own
model.toml            one chain of stages
scale.toml            a magnitude scale
step-*.mseed          emulated step tests
readings.csv          emulated film readings of local earthquakes
teleseisms.csv        emulated PKP readings
gains.csv             the corrected epochs that the PKP check found
magnitudes.csv        the readings with their magnitudes, after the correction
"""


@dataclass(frozen=True, eq=False)
class RealRecord:
    """ObsPy's example record as Wood-Anderson `traces`, and its vertical on emulated `film`."""

    traces: list[Record]
    film: list[Record]
    through_film: Floats  # the Wood-Anderson amplitudes (mm) that reading the film gives


@dataclass(frozen=True, eq=False, kw_only=True)
class Demo:
    """The demo's results; `before` and `after` are ML without and with the `audit`'s gains."""

    folder: Path
    network: Network
    gains: dict[str, GainCheck]
    converted: Converted
    broadband: Replay
    audit: GainAudit
    before: Magnitudes
    after: Magnitudes
    real: RealRecord


def run_steps(folder: Path) -> Demo:
    """Write the demo's input files into `folder`, and process them as a user would."""
    network = _network_from_templates(folder)
    scale = load_scale(folder / "scale.toml")
    published = published_table("station_corrections_1983").frame
    counts = dict(zip(published["station"], published["readings"].astype(int), strict=True))
    write_table(folder / "readings.csv", local_bulletin(network, scale, counts, faults=[FAULT]))
    write_table(folder / "teleseisms.csv", teleseism_bulletin(network, faults=[FAULT]))
    readings = read_readings(folder / "readings.csv")
    teleseisms = read_readings(folder / "teleseisms.csv")
    audit = check_gains(teleseisms, network)
    write_station_terms(folder / "gains.csv", audit.gains, "factor")
    before = local_magnitudes(readings, scale, network, gains=())
    after = local_magnitudes(readings, scale, network, gains=audit.gains)
    write_table(folder / "magnitudes.csv", after.rows)
    return Demo(
        folder=folder,
        network=network,
        gains=_verify_gains(folder, network),
        converted=convert(readings, network),
        broadband=replay(emulated_events(_QUAKES).motions(), network.chain("SIE", "develocorder")),
        audit=audit,
        before=before,
        after=after,
        real=_real_record(network),
    )


def _network_from_templates(folder: Path) -> Network:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be made a folder ({error.strerror}). Choose another --output.",
            "output",
        ) from None
    marker = folder / _MARKER
    ours = marker.is_file() and marker.read_bytes().startswith(_README[:26].encode())
    names = [
        word.rstrip(",") for line in _README.split("\n")[2:] for word in line.split() if "." in word
    ]
    if not ours and any(any(folder.glob(name)) for name in (*names, _MARKER)):
        raise InputError(
            f"{folder}: holds files that the demo would replace. Choose another --output.", "output"
        )
    write_text(marker, _README)
    preset = PRESETS["sed1983"]
    template = preset.read_text(encoding="utf-8")
    write_text(folder / "network.toml", template.replace("sed1983.csv", "stations.csv"))
    write_text(folder / "stations.csv", preset.with_suffix(".csv").read_text(encoding="utf-8"))
    write_scale(folder / "scale.toml", load_scale("sed-1984"))
    network = load_network(folder / "network.toml")
    write_model(folder / "model.toml", network.chain("SIE", "adc"))
    return network


def _verify_gains(folder: Path, network: Network) -> dict[str, GainCheck]:
    checks = {}
    for seed, row in enumerate(published_table("step_gains").frame.itertuples()):
        model, step = network.chain(row.station, "adc"), row.step_millivolt / 1000
        true = model.with_parameters({"amplifier.gain": row.gain_from_peak / peak_fraction(model)})
        faults = _FLAWS.get(row.station, Faults(noise=25))
        record = emulated_record(
            true, sed_step_test(step), faults=faults, seed=seed, station=row.station
        )
        write_records(folder / f"step-{row.station}.mseed", [record])
        checks[row.station] = verify_gain(record, model, step=step, expected=row.gain_from_setting)
    return checks


def _real_record(network: Network) -> RealRecord:
    import obspy

    inventory = obspy.read_inventory()
    traces, drives = [], {}
    for record in merge_traces(obspy.read(), "ObsPy's example"):
        response = inventory.get_response(record.id, obspy.UTCDateTime(record.start))
        drive = ground_motion(record, chain_of(response, record.id), band=(0.2, 40))
        drives[record.id[-1]] = drive
        trace = emulated_record(wood_anderson("wood-anderson"), drive, rate=record.rate)
        source = f"{record.id} as a Wood-Anderson trace"
        traces.append(
            replace(trace, start=record.start, id=record.id, source=source, emulated=False)
        )
    chains = [network.chain(station, "develocorder") for station in ("SIE", "SLE", "DAV", "DIX")]
    film = [
        emulated_record(chain, drives["Z"], station=chain.name.split(":")[1]) for chain in chains
    ]
    return RealRecord(traces, film, convert(analyst_readings(film, chains), network).wa_mm)
