"""Standard streams that are closed, full or broken."""

import json
import os
import subprocess
import sys

import pytest

from tests.helpers import CROM, shell

WARNED = f"{CROM} predict tiny.yaml --json --no-picture --set 'inflow.velocity=[3, 0]'"
PREPARED = "import os, sys; from crom_cli.runtime.streams import prepare_streams; prepare_streams(); "


@pytest.mark.parametrize("redirection", ["2>&-", "2>/dev/full"])
def test_the_json_is_whole_when_the_warnings_cannot_be_written(workspace, redirection):
    done = shell("sh", "-c", f"{WARNED} {redirection}")
    assert done.returncode == 0
    assert json.loads(done.stdout)["warnings"]


@pytest.mark.parametrize("redirection", ["2>&-", "2>/dev/full", "<&- >&- 2>&-"])
def test_bad_input_keeps_its_status(scratch, redirection):
    done = shell("sh", "-c", f"{CROM} predict --no-such-option {redirection}")
    assert (done.returncode, done.stdout) == (2, "")


def test_a_full_disk_under_the_answers_is_one_error():
    done = shell("sh", "-c", f"{CROM} --help >/dev/full")
    assert (done.returncode, done.stderr) == (1, "error: could not write to standard output: No space left on device\n")


def test_a_reader_that_has_left_ends_it_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([CROM, "--help"], stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert (done.returncode, done.stderr) == (1, b"")


def test_no_file_takes_a_closed_streams_place(scratch):
    script = PREPARED + "file = open('result', 'w'); os.write(1, b'a library'); os.write(2, b'talks')"
    assert shell("sh", "-c", '"$@" >&- 2>&-', "sh", sys.executable, "-c", script).returncode == 0
    assert (scratch / "result").read_text() == ""


def test_a_long_answer_waits_for_a_non_blocking_pipe():
    done = shell(sys.executable, "-c", "import os; os.set_blocking(1, False); " + PREPARED + "print('x' * 10**7)")
    assert len(done.stdout) == 10**7 + 1


def test_what_the_locale_cannot_show_is_escaped():
    done = shell(sys.executable, "-c", PREPARED + r"print('\u0394p')", env=os.environ | {"PYTHONIOENCODING": "latin-1"})
    assert done.stdout == "\\u0394p\n"
