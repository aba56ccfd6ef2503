import json
import os
import resource
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import dask
import obspy
import pandas as pd
import pytest
from distributed import Client, LocalCluster

from benchmarks.batch import sds_archive
from benchmarks.coverage import RATE, coil_steps
from benchmarks.measure import SEISCAL
from calibration.batch import executor
from calibration.batch.executor import Workers, batch_results
from calibration.batch.journal import Journal
from instrument_sim.errors import InputError
from stepdata import Record, write_records
from stepdata.files import read_text
from stepdata.overwrite_guard import guarded

LOCAL = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    "threads_per_worker": 1,
    "silence_logs": 50,
}


def records(count):
    names = [f"r{n}.mseed" for n in range(count)]
    for n, name in enumerate(names):
        samples = (1e5 * coil_steps(1 + n / 100, 0.6, 5.003, 17.007)).round()
        write_records(name, [Record(samples, RATE, start=1e9 + 86400 * n, id="XX.A..EHZ")])
    return names


def journalled(path):
    return len(Path(path).read_bytes().splitlines()) - 1 if os.path.exists(path) else 0


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_one_bad_record_does_not_stop_the_rest(cli, write, tmp_path):
    names = [*records(3), write("bad.mseed", "nonsense")]
    result = cli.json(
        "fit",
        *names,
        "--model",
        "sensor",
        "-o",
        "all.csv",
        "--plot",
        "dates.png",
        "--archive",
        "a.h5",
        status=1,
    )
    assert [entry["converged"] for entry in result["records"]] == [True, True, True, False]
    assert pd.read_csv("all.csv")["sensor.period"][:3].tolist() == pytest.approx(
        [1, 1.01, 1.02], rel=1e-4
    )
    assert len(cli.json("archive", "a.h5")["fits"]) == 3 and not list(tmp_path.glob("*.journal"))
    assert cli.json("fit", *names, "--model", "sensor", "--jobs", 2, status=1) == result


def test_a_killed_batch_resumes_without_repeating_or_losing_work(cli):
    command = ["fit", *records(30), "--model", "sensor", "--journal", "j"]
    with subprocess.Popen([SEISCAL, *command, "--jobs", "2"], stdout=subprocess.DEVNULL) as process:
        wait_for(lambda: journalled("j") >= 3)
        process.kill()
    done = Path("j").read_bytes().rpartition(b"\n")[0]
    assert journalled("j") < 30
    Path("j").write_bytes(done + b'\n["torn')
    assert cli.json(*command) == cli.json(*command[:-2])
    assert Path("j").read_bytes().startswith(done) and journalled("j") == 30


def test_a_changed_record_is_fitted_again(cli):
    command = ["fit", *records(2), "--model", "sensor", "--journal", "j"]
    cli(*command)
    Path("r0.mseed").write_bytes(Path("r1.mseed").read_bytes())
    first, second = cli.json(*command)["records"]
    assert first["parameters"] == second["parameters"] and journalled("j") == 3


def test_dask_cluster_with_a_worker_killed_midway(cli):
    command = ["fit", *records(40), "--model", "sensor"]
    with LocalCluster(n_workers=2, **LOCAL) as cluster:
        with Client(cluster) as client:
            client.run(os.chdir, "/")  # a cluster does not share our working folder
        killed_at = []

        def kill():
            wait_for(lambda: journalled("j") >= 3)
            os.kill(cluster.workers[0].pid, 9)
            killed_at.append(journalled("j"))

        killer = threading.Thread(target=kill)
        killer.start()
        result = cli.json(*command, "--scheduler", cluster.scheduler_address, "--journal", "j")
        killer.join()
    assert killed_at[0] < 40
    assert result == cli.json(*command)


def run_batch(function, tasks, **workers):
    with batch_results(function, tasks, dict, Workers(**workers)) as results:
        return results


def die_once(task):
    if task["n"] == 2 and not os.path.exists(task["mark"]):
        Path(task["mark"]).touch()
        os._exit(1)
    return {"square": task["n"] ** 2}


def test_a_dead_local_worker_is_replaced(tmp_path):
    tasks = [{"n": n, "mark": str(tmp_path / "died")} for n in range(5)]
    assert run_batch(die_once, tasks, jobs=2) == [{"square": n * n} for n in range(5)]


def test_sds_archive_gives_what_its_files_give(cli, tmp_path):
    sds_archive(tmp_path / "sds", 2, 12).to_csv("events.csv", index=False)
    obspy.read_inventory().write("stations.xml", format="STATIONXML")
    common = ["--inventory", "stations.xml", "--events", "events.csv"]
    windowed = cli.json("amplitudes", "sds", *common)["readings"]
    assert len(windowed) == 2 * 12 * 3 and all(row["amplitude"] > 0.05 for row in windowed)
    assert (
        cli.json("amplitudes", *sorted(tmp_path.glob("sds/*/*/*/*/*")), *common)["readings"]
        == windowed
    )
    parallel = subprocess.check_output(
        [sys.executable, SEISCAL, "amplitudes", "sds", *common, "--jobs", "2", "--json"]
    )
    assert json.loads(parallel)["readings"] == windowed


def test_a_task_that_kills_dask_workers_ends_with_a_message(monkeypatch):
    monkeypatch.setattr(executor, "_POOL_RESTARTS", 1)

    def die(task):
        os._exit(1)

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=1, **LOCAL) as cluster,
        pytest.raises(InputError, match="keep dying"),
    ):
        run_batch(die, [{}], scheduler=cluster.scheduler_address)


def test_a_cluster_that_loses_all_its_workers_is_not_awaited_for_ever(monkeypatch):
    monkeypatch.setattr(executor, "_DESERTED_S", 0)
    with (
        LocalCluster(n_workers=1, processes=False, protocol="tcp", **LOCAL) as cluster,
        executor._open_cluster(cluster.scheduler_address) as (_, check_alive),
        pytest.raises(InputError, match="lost all its workers"),
    ):
        cluster.scale(0)
        wait_for(check_alive)


def text_of(task):
    return {"text": read_text(task["file"])}


def test_what_a_worker_read_is_protected_and_watched(write, tmp_path):
    files = [write(name, name) for name in "ab"]
    tasks, journal = [{"file": str(file)} for file in files], tmp_path / "j"
    for _ in ("by workers", "from the journal"):
        with pytest.raises(InputError, match="replace an input"), guarded(outputs=files[:1]):
            run_batch(text_of, tasks, jobs=2, journal=journal)
        run_batch(text_of, tasks, journal=journal)
    write("a", "changed")
    assert run_batch(text_of, tasks, journal=journal) == [{"text": "changed"}, {"text": "b"}]
    assert journalled(journal) == 3


def test_two_batches_for_one_output_keep_their_own_journals(write, tmp_path):
    first, second = ([{"file": str(write(name, name))}] for name in "ab")
    with batch_results(text_of, first, dict, Workers(_output=tmp_path / "t.h5")) as outer:
        with batch_results(text_of, second, dict, Workers(_output=tmp_path / "t.h5")) as inner:
            assert [journalled(path) for path in tmp_path.glob("*.journal")] == [1, 1]
        with pytest.raises(InputError, match="another run"):
            Journal(tmp_path / "t.h5.journal", patience_s=0)
    assert outer + inner == [{"text": "a"}, {"text": "b"}] and not list(tmp_path.glob("*.journal"))


def test_a_journal_on_a_full_disk_is_refused_and_resumes(write, tmp_path):
    tasks = [{"file": str(write(name, name * 2_000_000))} for name in "ab"]
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (3_000_000, usual[1]))
    try:
        with pytest.raises(InputError, match="cannot be written"):
            run_batch(text_of, tasks, journal=tmp_path / "j")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert run_batch(text_of, tasks, journal=tmp_path / "j") == list(map(text_of, tasks))
    assert journalled(tmp_path / "j") == 2


def test_a_day_file_that_arrives_or_grows_is_measured_anew(cli, cases):
    case = cases / "writes/sds-journal-stale"
    day = Path("sds/2020/XX/AAA/HHN.D/XX.AAA..HHN.D.2020.001")
    day.parent.mkdir(parents=True)
    command = ["amplitudes", "sds", "--inventory", case / "station.xml", "--journal", "j"]
    command += ["--events", case / "events.csv"]
    assert "no record" in cli.refuses(*command)
    shutil.copyfile(case / day, day)
    assert "incomplete" in cli.json(*command)["readings"][0]["flags"]
    shutil.copyfile(case / "complete.mseed", day)
    assert cli.json(*command)["readings"][0]["amplitude"] == pytest.approx(29.99, abs=0.01)
    os.link(day, "link.csv")
    assert "replace an input" in cli.refuses(*command, "-o", "link.csv")
