"""Reading the restart of an experiment that saved one."""

import json
import math

import numpy as np

from ...core.diagnostics.states.restart import RESTART
from ...core.engine.batch import Status
from ...core.errors import SpecError, TwinrunError
from ...core.spec.limits import Limits
from ...core.spec.restart import Restart
from .reading import Store, decoding


def restart_in(location: str, name: str, limits: Limits) -> Restart:
    """`name` is as the spec has it."""
    try:
        store = Store(location)
        spec = store.spec
        if RESTART not in store.arrays:
            raise SpecError((RESTART, f"{name} has not kept its runs' states; run it with save: [restart]"))
        size = 8 * math.prod(store.arrays[RESTART]["shape"])
        limits.enforce("table_bytes", size, RESTART, "split the earlier experiment by its members")
        with decoding():
            if np.isin(store.read("status"), [Status.PENDING, Status.FAILED]).any():
                raise SpecError((RESTART, f"{name} has runs that are not done; wait for it, or resume it"))
            return Restart(spec, json.loads(store.attributes()[RESTART]), store.read(RESTART))
    except SpecError:
        raise
    except TwinrunError as error:
        raise SpecError((RESTART, str(error))) from None
