"""Commands that start from readings."""

import calibration as cal

CASES = {
    "wa readings.csv --network sed1983": lambda: cal.convert("readings.csv", "sed1983"),
}
