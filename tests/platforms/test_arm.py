"""An x86 CPU keeps loads and stores in order, even beneath qemu, so no run there shows a missing barrier."""

import re

import pytest
from llvmlite import ir
from twinrun.core.compiler.sharing import _poster, helper_code

ORDERED = r"load atomic .* acquire|store atomic .* release|atomicrmw .* acq_rel"


@pytest.mark.parametrize("code", [helper_code(), str(_poster(ir.Module()))], ids=["helper", "owner"])
def test_every_use_of_the_threads_board_acquires_or_releases(code):
    words = re.findall(r'(%"[^"]+") = getelementptr .*@"twinrun_board"', code)
    assert len(words) >= 8
    for word in words:
        _, *uses = (line for line in code.splitlines() if word in line)
        assert uses and all(re.search(ORDERED, use) for use in uses), uses
