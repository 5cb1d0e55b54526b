"""How often the warnings of outliers, of collapsed particles and of jumps in equations speak."""

import numpy as np
import twinrun
from specs import changed

from .problems import AUTOREGRESSION, A, by_column, by_seed, measurements
from .rates import NEARLY_ALWAYS, RARELY, Rate
from .verdicts import warned

ON_DATA = {
    "model": {"name": "linear_map", "matrix": [[A]]},
    "observations": {"noise_std": 1},
    "filter": {"name": "kalman", "model_covariance": 1, "initial_covariance": 1e-12},
    "ensemble": {"initial": [0]},
    "time": {"dt": 1},
}
PARTICLES = changed(ON_DATA, filter__name="particle", filter__particles=1000)
OUTLIER = "may be an outlier"


def outliers(seeds):
    seeds //= 4
    what = "warning of an outlier"
    sound = [measurements(seed, 100) for seed in range(seeds)]
    yield Rate(what, "100 sound measurements", warned(by_column(ON_DATA, sound), OUTLIER), RARELY)
    spoilt = sound + 15 * np.eye(100)[np.arange(seeds) % 100]
    yield Rate(what, "one of them is off by 15", warned(by_column(ON_DATA, spoilt), OUTLIER), NEARLY_ALWAYS)
    random = np.random.default_rng(0)
    shape = (seeds, 100)
    laws = {
        "Student's noise": ({"kind": "student", "degrees": 4}, random.standard_t(4, shape) / 2**0.5),
        "Laplace's noise": ({"kind": "laplace"}, random.laplace(0, 0.5**0.5, shape)),
    }
    level = changed(ON_DATA, model__matrix=[[1]], filter={"name": "kalman", "initial_covariance": 1e-3})
    for name, (law, columns) in laws.items():
        points = by_column(changed(level, observations__distribution=law), columns)
        yield Rate(what, f"a level with {name}, Kalman filter", warned(points, OUTLIER), RARELY)
    counted = changed(
        level,
        observations={"distribution": {"kind": "poisson"}},
        filter={"name": "none"},
        ensemble__initial=[0.3],
    )
    points = by_column(counted, random.poisson(0.3, shape))
    yield Rate(what, "counts with a mean of 0.3, no filter", warned(points, OUTLIER), RARELY)


def collapses(seeds):
    seeds //= 4
    what = "warning that the particles collapsed"
    columns = [measurements(seed, 50) for seed in range(seeds)]
    yield Rate(what, "1,000 particles, on data", warned(by_column(PARTICLES, columns), "collapsed"), RARELY)
    points = by_column(changed(PARTICLES, observations__noise_std=0.002), columns)
    yield Rate(what, "the same, told of a noise of 0.002", warned(points, "collapsed"), NEARLY_ALWAYS)
    twin = changed(
        AUTOREGRESSION, ensemble__members=1, filter__name="particle", filter__particles=1000, save=[]
    )
    for noise, band in ((1, RARELY), (0.002, NEARLY_ALWAYS)):
        points = by_seed(twin, seeds, observations__noise_std=noise)
        yield Rate(what, f"1,000 particles in a twin, with noise {noise}", warned(points, "collapsed"), band)


def jumps_in_equations(seeds):
    forms = {
        "sign(x - c) at random c": ("-x - {size} * sign(x - {c})", NEARLY_ALWAYS),
        "(x - c) sign(x - c), which is continuous": ("-x - {size} * (x - {c}) * sign(x - {c})", RARELY),
    }
    for problem, (form, band) in forms.items():
        random = np.random.default_rng(0)
        specs = (
            {
                "model": {"name": "equations", "equations": {"x": form.format(size=size, c=c)}},
                "filter": {"name": "none"},
                "time": {"dt": 0.01, "end": 1},
                "save": ["lyapunov_exponents"],
            }
            for size, c in 10 ** random.uniform(-2, 2, (seeds // 10, 2))
        )
        hits = warned(map(twinrun.validate, specs), "equations jump")
        yield Rate("warning that a jump makes the exponents wrong", problem, hits, band)


CHECKS = [outliers, collapses, jumps_in_equations]
