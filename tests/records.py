"""Run a record's kernel on its own."""

import numpy as np
from twinrun.core.compiler.buffers import aligned_zeros
from twinrun.core.compiler.compiling import compiled
from twinrun.core.compiler.records import layout_of, write


def after(record, field):
    """Its value once the record's `advance` has run."""
    layout, nothing = layout_of(record), np.zeros(0, np.intp)
    groups = aligned_zeros(1, layout.size, layout.runs)
    write(record, groups[0, :, 0])
    groups[:] = groups[:, :, :1]
    compiled(layout)(groups, aligned_zeros(1, 1, layout.runs), 0, nothing, nothing, ())
    return groups[0, layout.positions(field), 0]
