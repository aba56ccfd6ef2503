"""Commands that start from readings."""

import calibration as cal

SED = "readings.csv --network sed1983"
PAIR = "magnitudes.csv:event_ml magnitudes.csv:true_ml"
SETUP = (f"compare {PAIR} -o line.toml",)
CASES = {
    f"wa {SED}": lambda: cal.convert("readings.csv", "sed1983"),
    "reading 24 --peak-to-peak --period 20 --model wwssn-lp-15:1500 --scale ms-20 --degrees 60": (
        lambda: cal.convert_reading(
            24, "wwssn-lp-15:1500", peak_to_peak=True, period=20, scale="ms-20", degrees=60
        )
    ),
    f"ml {SED} --scale sed-1984 --gains gains.csv --explain 1983-001": lambda: cal.local_magnitudes(
        "readings.csv", "sed-1984", "sed1983", gains="gains.csv", explain="1983-001"
    ),
    "ml amps.csv --scale richter-1958 --unit wa-mm --peak-to-peak --columns station=Net+Sta": (
        lambda: cal.local_magnitudes(
            "amps.csv",
            "richter-1958",
            unit="wa-mm",
            peak_to_peak=True,
            columns={"station": "Net+Sta"},
        )
    ),
    "magnitude bulletin.nordic --scale iaspei": lambda: cal.magnitudes("bulletin.nordic", "iaspei"),
    "pkp teleseisms.csv --network sed1983 --method paper --conversion broadband": lambda: (
        cal.check_gains("teleseisms.csv", "sed1983", method="paper", conversion="broadband")
    ),
    f"scale {SED} --anchor 50=2.6": lambda: cal.fit_scale(
        "readings.csv", "sed1983", anchors={50: 2.6}
    ),
    f"scale {SED} --like sed-1984 --method paper": lambda: cal.fit_scale(
        "readings.csv", "sed1983", like="sed-1984", method="paper"
    ),
    f"residuals {SED} --scale sed-sp": lambda: cal.station_residuals(
        "readings.csv", scale="sed-sp", network="sed1983"
    ),
    "hv three-components.csv": lambda: cal.hv_ratio("three-components.csv"),
    "detect missed.csv --network sed1983 --scale sed-1984 --station SLE": lambda: (
        cal.detection_thresholds(
            "missed.csv", "SLE", [100, 200, 300], scale="sed-1984", network="sed1983"
        )
    ),
    f"compare {PAIR}": lambda: cal.compare_catalogues(*PAIR.split()),
    "compare magnitudes.csv:event_ml line.toml --apply": lambda: cal.convert_magnitudes(
        "magnitudes.csv:event_ml", "line.toml"
    ),
}
