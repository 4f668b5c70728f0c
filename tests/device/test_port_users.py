import os
import subprocess
import sys

import pytest

from ppmlink import LinkError
from ppmlink.device.board import Board
from ppmlink.device.ports import sharing_advice

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux shows open files")


@pytest.fixture
def port():
    ours, theirs = os.openpty()
    yield os.ttyname(theirs), theirs
    os.close(ours)
    os.close(theirs)


@pytest.mark.slow
def test_a_program_that_holds_the_port_is_named_rather_than_the_cable(port):
    name, descriptor = port
    assert sharing_advice(name) is None
    with subprocess.Popen(["sleep", "100"], stdin=descriptor) as monitor:
        try:
            with pytest.raises(LinkError, match=rf"sleep \(process {monitor.pid}\)") as failure:
                Board.open(name)
        finally:
            monitor.kill()
    assert "cable" not in str(failure.value)


def test_vanishing_bytes_mean_another_reader_only_while_the_device_is_there(port, tmp_path):
    words = "device reports readiness to read but returned no data (multiple access on port?)"
    assert "ModemManager" in sharing_advice(port[0], words)
    assert sharing_advice(str(tmp_path / "unplugged"), words) is None
