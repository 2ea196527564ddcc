"""A short run of the fuzzers. `make fuzz` is the long one."""

import sys

from tests.helpers import ROOT, shell


def test_damaged_files_are_read_or_refused(tmp_path):
    done = shell(sys.executable, "-m", "tests.fuzzing", tmp_path, 0, 60, cwd=ROOT)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("refused") == 19
