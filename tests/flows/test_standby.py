"""The process that stands by for reruns. tests/app/test_runs.py has it make some."""

from datetime import date
from threading import Timer

import pytest

from runoff.flows.standby import RerunFailed, Standby


def test_a_process_that_dies_fails_its_rerun_and_is_replaced(tmp_path):
    standby = Standby()
    first = standby.start()
    Timer(0.3, first.kill).start()
    with pytest.raises(RerunFailed, match="ended with code"):
        standby.rerun(tmp_path, date(2023, 12, 31), "motor", "A reason", print)
    second = standby.start()
    assert second.poll() is None
    standby.close()
    assert second.poll() is not None
    with pytest.raises(RerunFailed, match="stopped"):
        standby.start()
