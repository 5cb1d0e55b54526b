"""A toy ocean whose two fields drift east: ocean.py INPUT OUTPUT START END PARTICLE LOG"""

import shutil
import sys
from pathlib import Path

import h5py
import numpy as np

given, output, start, end, particle, log = sys.argv[1:]
shutil.copy(given, output)
with h5py.File(output, "r+") as file:
    for name in ("temp", "salt"):
        values = file[name][:]
        upstream = np.roll(values, 1, axis=-1)
        np.copyto(upstream, values, where=np.isnan(upstream))
        values += 0.3 * (float(end) - float(start)) * (upstream - values)
        file[name][:] = values
with Path(log).open("a") as lines:
    lines.write(f"{start} {particle}\n")
