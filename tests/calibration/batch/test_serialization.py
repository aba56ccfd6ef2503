import json
import math

import pytest

from calibration import Estimate
from calibration.batch.executor import Workers, batch_results
from calibration.batch.serialization import as_text, as_typed
from calibration.fitting.result import Step
from calibration.sensor.fit.stored_summary import FitSummary, RunSummary
from calibration.sensor.verdict.metadata_check import Deviation
from calibration.sensor.verdict.stored_verdict import Verdict
from instrument_sim import InputError


def test_an_outcome_comes_back_from_a_journal_as_it_was():
    vague = Estimate(1.0, math.inf)
    judged = Verdict(verdict="fail", reason="", metadata={"a": Deviation(2.0, vague, -0.5, False)})
    fit = FitSummary(
        parameters={"a": vague}, band=(1.0, 2.0), steps=(Step(1, 1, {}),), judged=judged
    )
    run = RunSummary(
        run=1, kind="step", begin=0, end=1, found_by="", combined=True, frequency_hz=None, fit=fit
    )
    outcome = FitSummary(runs=(run,), read_as={"f": {"rate": 2.0}})
    assert as_typed(FitSummary, json.loads(as_text(outcome))) == outcome


def test_a_journal_of_other_results_is_refused(tmp_path):
    workers = Workers(journal=tmp_path / "j")
    with batch_results(dict, [{"other": 1}], dict, workers):
        pass
    batch = batch_results(dict, [{"other": 1}], FitSummary, workers)
    with pytest.raises(InputError, match="cannot read"), batch:
        pass
