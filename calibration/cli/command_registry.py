"""Register all commands by importing their modules, in the order in which the help lists them."""

# ruff: noqa: F401, I001
import calibration.studies.demo.command
import calibration.sensor.fit.command
import calibration.sensor.sine.command
import calibration.sensor.generator.command
import calibration.sensor.pulse.command
import calibration.sensor.colocated.command
import calibration.sensor.noise.command
import calibration.sensor.orient.command
import calibration.legacy.convert_readings.command
import calibration.legacy.restore.command
import calibration.legacy.conversion_check.command
import calibration.magnitude.measure.command
import calibration.magnitude.compute.command
import calibration.moment.mwspec.command
import calibration.moment.tensor.command
import calibration.magnitude.compare.command
import calibration.audit.pkp.command
import calibration.audit.residuals.command
import calibration.audit.scale.command
import calibration.moment.sites.command
import calibration.audit.hv.command
import calibration.audit.detectability.command
import calibration.instruments.response.command
import calibration.instruments.simulate.command
import calibration.instruments.archive.command
import calibration.studies.reproduce.command
