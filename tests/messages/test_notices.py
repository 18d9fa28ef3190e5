import subprocess
import sys

import pytest

NOTICES = "from sweep.messages.notices import notice; notice('100% done'); notice('Warning: odd')"
BASIC = "logging.basicConfig(format='%(levelname)s %(message)s')"
OWN = "log = logging.getLogger('sweep')"


@pytest.mark.parametrize(
    ("setup", "lines"),
    [
        ("pass", ["100% done", "Warning: odd"]),
        (BASIC, ["100% done", "Warning: odd"]),
        (f"{OWN}; log.setLevel('WARNING')", ["Warning: odd"]),
        (
            f"{BASIC}; import sweep; {OWN}; log.handlers.clear(); log.propagate = True",
            ["INFO 100% done", "WARNING Warning: odd"],
        ),
    ],
)
def test_a_notice_is_logged_once(setup, lines):
    done = subprocess.run([sys.executable, "-c", f"import logging; {setup}; {NOTICES}"], capture_output=True)
    assert (done.stdout, done.stderr.decode().splitlines()) == (b"", lines)
