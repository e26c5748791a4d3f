import errno
import functools
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import h5py
import mne
import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info

import mne_fusion as mf

pytestmark = pytest.mark.filterwarnings("ignore:.* subjects failed")


def estimate(value):
    return mne.SourceEstimate(np.full((2, 1), float(value)), [[0], [0]], 0, 1)


def analyse(subject, folder, factor=1):
    return estimate(factor * float((folder / f"{subject}.txt").read_text()))


def saved(out, subject):
    return mne.read_source_estimate(out / str(subject) / "result").data[0, 0]


@pytest.fixture
def study(tmp_path):
    for subject, text in dict(a="1", b="broken", c="3").items():
        (tmp_path / f"{subject}.txt").write_text(text)

    def run(**options):
        function = functools.partial(analyse, folder=tmp_path, **options)
        return mf.run_cohort(function, ["a", "b", "c"], tmp_path / "out")

    return run


def test_only_what_is_missing_failed_or_out_of_date_is_done_again(study, tmp_path):
    with pytest.warns(RuntimeWarning, match="1 of 3 subjects failed"):
        table = study()
    assert table["status"].tolist() == ["done", "failed", "done"]
    assert "could not convert string" in table["error"][1]
    (tmp_path / "b.txt").write_text("2")
    assert study()["status"].tolist() == ["cached", "done", "cached"]
    (tmp_path / "a.txt").write_text("10")
    (tmp_path / "out/c/result-rh.stc").write_bytes(b"cut")
    table = study()
    assert table["status"].tolist() == ["done", "cached", "done"]
    assert table["reason"][0] == f"changed: {tmp_path / 'a.txt'}"
    assert set(study(factor=3)["status"]) == {"done"}
    assert set(study(factor=2)["reason"]) == {"changed: function.factor"}
    assert [saved(tmp_path / "out", subject) for subject in "abc"] == [20, 4, 6]


def test_code_globals_closures_and_hdf5_inputs_count_but_a_log_does_not(tmp_path):
    def write(value):
        with h5py.File(tmp_path / "in.h5", "w") as file:
            file["x"] = [value] * value

    scope = dict(
        estimate=estimate,
        h5py=h5py,
        path=tmp_path / "in.h5",
        options={"k": 1, "log": []},
    )
    source = "def f(s):\n options['log'].append(s)\n"
    source += " with h5py.File(path) as h: return estimate(g(h['x'][0]))"
    exec(source + "\ndef g(x): return x * options['k']", scope)

    def run():
        status = mf.run_cohort(scope["f"], [7], tmp_path / "out")["status"][0]
        return status, saved(tmp_path / "out", 7)

    write(1)
    assert [run(), run()] == [("done", 1), ("cached", 1)]
    scope["options"]["k"] = 2
    assert run() == ("done", 2)
    write(5)
    assert run() == ("done", 10)
    exec("def g(x): return x + options['k']", scope)
    assert [run(), run()] == [("done", 7), ("cached", 7)]


def test_a_full_disk_fails_clearly_and_leaves_earlier_results_whole(
    study, tmp_path, monkeypatch
):
    study()

    def full(self, fname, **options):
        Path(f"{fname}-lh.stc").write_bytes(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(mne.SourceEstimate, "save", full)
        assert "No space left on device. Free some space" in study(factor=2)["error"][0]
    assert saved(tmp_path / "out", "a") == 1
    assert len(list((tmp_path / "out/a").iterdir())) == 3
    assert study()["status"][0] == "cached"
    with pytest.raises(NotADirectoryError, match=r"a\.txt is a file"):
        mf.run_cohort(estimate, [1], tmp_path / "a.txt" / "out")


def test_subjects_stay_in_their_own_folders_and_users_files_are_kept(tmp_path):
    with pytest.raises(ValueError, match="saved under one name"):
        mf.run_cohort(estimate, ["A", "a"], tmp_path)
    (tmp_path / "1").mkdir()
    (tmp_path / "1/result-lh.stc").write_text("mine")
    table = mf.run_cohort(estimate, {"1": 1, "../up": 2, "none": None}, tmp_path)
    assert table["status"].tolist() == ["failed", "done", "failed"]
    assert (tmp_path / "1/result-lh.stc").read_text() == "mine"
    assert saved(tmp_path, "up") == 2


def test_a_process_that_dies_takes_only_its_own_subject(tmp_path):
    def fragile(subject):
        if subject == 1:
            os.kill(os.getpid(), signal.SIGKILL)
        return pd.DataFrame(
            {"threads": [pool["num_threads"] for pool in threadpool_info()]}
        )

    table = mf.run_cohort(fragile, range(4), tmp_path, n_jobs=2)
    assert table["status"].tolist() == ["done", "failed", "done", "done"]
    assert "died" in table["error"][1]
    assert set(mf.read_table(tmp_path / "3/result.tsv")["threads"]) == {1}


DRIVER = """
import sys, time, pathlib, pandas as pd, mne_fusion as mf
def slow(subject):
    while subject == 2 and pathlib.Path(sys.argv[1], "hold").exists():
        time.sleep(0.05)
    return pd.DataFrame({"value": [subject]})
print(*mf.run_cohort(slow, range(4), sys.argv[1])["status"])
"""


def test_after_the_driver_is_killed_a_second_run_does_only_the_rest(tmp_path):
    command = [sys.executable, "-c", DRIVER, tmp_path]
    (tmp_path / "hold").touch()
    with subprocess.Popen(command) as driver:
        while driver.poll() is None and not (tmp_path / "1/result.tsv").exists():
            time.sleep(0.05)
        time.sleep(0.5)
        driver.kill()
    (tmp_path / "hold").unlink()
    assert (
        subprocess.check_output(command, text=True).split()
        == ["cached"] * 2 + ["done"] * 2
    )
    assert [
        mf.read_table(tmp_path / f"{i}/result.tsv")["value"][0] for i in range(4)
    ] == [0, 1, 2, 3]
