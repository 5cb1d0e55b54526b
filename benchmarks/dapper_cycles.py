"""Print DAPPER's seconds per cycle and scores for Sakov & Oke (2008). It needs its own environment."""

import json
import time

import dapper
import dapper.tools.progressbar
from dapper import da_methods
from dapper.mods.Lorenz96.sakov2008 import HMM

dapper.tools.progressbar.disable_progbar = True
dapper.rc.comps.error_only = True
METHODS = {
    "3DVAR": da_methods.Var3D(xB=0.02),
    "extended Kalman": da_methods.ExtKF(infl=10),
    "EnKF, square root": da_methods.EnKF("Sqrt", N=24, infl=1.013, rot=True),
    "LETKF": da_methods.LETKF(N=7, infl=1.04, rot=True, loc_rad=4),
}

dapper.set_seed(3000)
truth, observations = HMM.simulate()
found = {}
for name, method in METHODS.items():
    times = []
    for _ in range(3):
        start = time.perf_counter()
        method.assimilate(HMM, truth, observations, liveplots=False)
        times.append(time.perf_counter() - start)
    method.stats.average_in_time()
    found[name] = min(times) / len(observations), float(method.avrgs.err.rms.a.val)
print(json.dumps(found))
