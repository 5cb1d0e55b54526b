"""Print DAPPER's seconds per cycle and its score for one method. It needs its own environment."""

import json
import sys
import time

import dapper
import dapper.tools.progressbar
import numpy as np
from dapper import da_methods
from dapper.mods.Lorenz63.sakov2012 import HMM as LORENZ63
from dapper.mods.Lorenz96.sakov2008 import HMM as LORENZ96

dapper.tools.progressbar.disable_progbar = True
dapper.rc.comps.error_only = True
# The set-up, the steps between observations, and the method.
METHODS = {
    "particle": (LORENZ63, 25, da_methods.PartFilt(N=800, reg=0.9, NER=0.2)),
    "iterative": (LORENZ63, 25, da_methods.iEnKS("Sqrt", N=10, infl=1.02, rot=True)),
    "finite size": (LORENZ96, 1, da_methods.EnKF_N(N=24, rot=True)),
    "smoother": (LORENZ96, 1, da_methods.EnKS("Sqrt", N=24, infl=1.02, Lag=10)),
    "iterative smoother": (LORENZ96, 4, da_methods.iEnKS("Sqrt", N=20, Lag=4, xN=2)),
    "4D-Var": (LORENZ96, 4, da_methods.Var4D(Lag=1, B=np.eye(40), xB=0.2)),
}

model, steps, method = METHODS[sys.argv[1]]
model.tseq.dko = steps
model.tseq.Ko = 200 if steps == 4 else 700
dapper.set_seed(3000)
truth, observations = model.simulate()
start = time.perf_counter()
method.assimilate(model, truth, observations, liveplots=False)
seconds = time.perf_counter() - start
method.stats.average_in_time()
print(json.dumps([seconds / len(observations), float(method.avrgs.err.rms.a.val)]))
