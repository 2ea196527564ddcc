"""What a compiled library asks of the processor."""

import re

from tests.helpers import shell


def uses_avx(library):
    """Every instruction of AVX and its successors begins with v."""
    listing = shell("objdump", "--disassemble", "--no-show-raw-insn", library).stdout
    assert "section .text" in listing
    return bool(re.search(r":\tv\w+ .*%[xyz]mm", listing))
