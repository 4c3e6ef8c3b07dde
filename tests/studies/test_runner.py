import os
import signal
import subprocess
import sys

import pytest

from optoloop import InvalidInput
from optoloop.studies.runner import Failure, Job, Runner
from study_support import chatter, die_once, hang, has_ended
from support import ROOT, wait_until


def test_each_failure_stays_with_its_job(tmp_path):
    jobs = {
        "raises": Job(divmod, (1, 0)),
        "exits": Job(sys.exit, (3,)),
        "crashes": Job(os._exit, (7,)),
        "cannot be sent": Job(lambda: 1),
        "cannot be returned": Job(memoryview, (b"",)),
        "dies once": Job(die_once, (tmp_path / "died", 5)),
        "prints": Job(chatter, (6,)),
        "large": Job(bytes, (b"x" * 2**22,)),
        "threads": Job(os.getenv, ("MKL_NUM_THREADS",)),
    }
    with Runner(2) as runner:
        results = dict(runner.run(jobs))
    assert "ZeroDivisionError" in results["raises"].reason
    assert "exit code 7" in results["crashes"].reason
    assert all(isinstance(results[key], Failure) for key in list(jobs)[:5])
    assert [results[key] for key in list(jobs)[5:]] == [5, (6, ""), b"x" * 2**22, "1"]


def test_a_job_that_hangs_is_ended(tmp_path):
    with Runner(1, timeout_s=0.5) as runner:
        [(_, result)] = runner.run({0: Job(hang, (tmp_path / "pid",))})
    assert "timed out" in result.reason


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("name", ["SIGKILL", pytest.param("SIGINT", marks=pytest.mark.slow)])
def test_workers_end_with_their_parent(tmp_path, name):
    marker = tmp_path / "pid"
    script = (
        "from optoloop.studies.runner import Job, Runner; from study_support import hang\n"
        f"with Runner(1) as runner: list(runner.run({{0: Job(hang, ({str(marker)!r},))}}))"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], cwd=ROOT / "tests", stderr=subprocess.DEVNULL
    ) as parent:
        try:
            wait_until(marker.exists, 120)
            parent.send_signal(getattr(signal, name))
            wait_until(lambda: has_ended(int(marker.read_text())))
        finally:
            parent.kill()


def test_no_workers_is_refused():
    with pytest.raises(InvalidInput, match="workers"):
        Runner(0)
