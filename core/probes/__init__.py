"""Diagnostics that run inside the kernel. A run has only those that its saved variables need."""

from .exponents import DETECTABILITY, ERROR_DYNAMICS, LYAPUNOV
from .gramian import GRAMIAN
from .innovations import INNOVATIONS
from .spread import CRPS, SPREAD, VARIABILITY

# In the order of their calls.
PROBES = {
    "innovations": INNOVATIONS,
    "variability": VARIABILITY,
    "spread": SPREAD,
    "crps": CRPS,
    "lyapunov": LYAPUNOV,
    "detectability": DETECTABILITY,
    "error_dynamics": ERROR_DYNAMICS,
    "gramian": GRAMIAN,
}
