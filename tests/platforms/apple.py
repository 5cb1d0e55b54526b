"""Compile kernels for Apple silicon on any machine, without running them.

They are those of every preset and example, of every filter in both layouts, of live filters, and of options
that none of those uses. Run it with TWINRUN_LANES=4.
"""

import struct
from unittest import mock

import llvmlite.binding as llvm
import numpy as np
import twinrun
from processes import ROOT
from specs import changed, halfway
from twinrun.client.validation import planned
from twinrun.core.compiler import backend, machine
from twinrun.core.compiler.entry import entry
from twinrun.core.compiler.functions import FUNCTIONS
from twinrun.core.compiler.sharing import helper_code
from twinrun.core.diagnostics import VARIABLES, stored
from twinrun.core.engine import layout
from twinrun.core.engine.recording import Recording
from twinrun.core.filters import AnyFilter
from twinrun.core.live import filter as live
from twinrun.core.observing.distributions import Distribution
from twinrun.core.schema.messages import sections_in, tag_of
from twinrun.core.spec.limits import NONE
from twinrun.core.spec.presets import DESCRIPTIONS

SYSTEM_LIBRARY = {
    *FUNCTIONS, "fmin", "fmax", "exp2", "__exp10", "__sincos_stret", "__chkstk_darwin", "malloc", "free",
    "memcpy", "memmove", "memset", "memset_pattern16", "bzero", "sched_yield", "usleep",
}  # fmt: skip
"""Functions of macOS."""
OPTIONS = {
    "analysis": twinrun.analysis(halfway, particles=20),
    "var3d": {"background_covariance": 0.01},
    "var4d": {"background_covariance": 0.01},
    "kalman_aus": {"directions": 20},
}
RICH = {
    "model": {
        "name": "equations",
        "equations": {"x": "a * abs(y) - sign(x)", "y": "where(x < 1, sin(t), 0) + mod(x, 2) - y"},
        "parameters": {"a": 1},
        "bounds": {"x": [0, None]},
        "noise": {"x": "0.1 * sqrt(x)"},
    },
    "truth": {"initial": [1, 1], "noise_std": 0.1},
    "observations": {"interval": 0.1, "noise_std": 0.1},
    "filter": {"name": "kalman"},
    "ensemble": {"initial_std": 0.1},
    "time": {"dt": 0.05, "end": 1},
    "diagnostics": {"leads": [0.2], "window": 0.2},
}
LAWS = {"student": {"degrees": 4}, "negative_binomial": {"dispersion": 2}}
MACH_O_FOR_ARM64 = 0xFEEDFACF, 0x0100000C
SYMBOL_TABLE, UNDEFINED = 2, 1


def undefined_symbols(file):
    """Of a Mach-O object file, without their first underscore."""
    *kind, _, _, commands = struct.unpack_from("<5I", file)
    assert tuple(kind) == MACH_O_FOR_ARM64
    place = 32
    for _ in range(commands):
        command, size, table, count, names = struct.unpack_from("<5I", file, place)
        place += size
        if command == SYMBOL_TABLE:
            symbols = struct.iter_unpack("<IB11x", file[table : table + 16 * count])
            starts = [names + start for start, flags in symbols if flags == UNDEFINED]
            return {file[start + 1 : file.index(0, start)].decode() for start in starts}
    raise ValueError("the object file has no symbol table")


def compile_for_apple(code):
    with mock.patch.object(llvm, "get_process_triple", lambda: "arm64-apple-darwin23.0.0"):
        file = backend.machine_code(code, "apple-m1", "", 1).partition(b"\n")[2]
    unknown = {name for name in undefined_symbols(file) if not name.startswith("twinrun_")} - SYSTEM_LIBRARY
    assert not unknown, f"macOS may lack {unknown}"


def layouts_of(spec, save=()):
    """Of the first point for each model and filter. It saves those of `save` too that it can."""
    experiment = planned(spec, None, NONE).experiment
    points = {}
    for point in map(experiment.point, range(min(experiment.count, 40))):
        points.setdefault((point.model.name, point.filter.name), point)
    save = *experiment.save, *save
    return [Recording(point, stored(point.context, save)).layout for point in points.values()]


def with_every_filter():
    for kind in sections_in(AnyFilter):
        yield {
            "model": {"name": "linear", "matrix": np.eye(37, k=1) - np.eye(37, k=-1)},
            "observations": {"interval": 0.1, "noise_std": 0.1} if "discrete" in kind.timings else {},
            "filter": {"name": tag_of(kind)} | OPTIONS.get(tag_of(kind), {}),
            "time": {"dt": 0.01, "end": 1},
        }


def with_other_options():
    for name in ("kalman", "unscented", "enkf", "iterative_enkf", "particle"):
        estimate = {"a": {"guess": 1, "variance": 1}}
        yield changed(RICH, filter={"name": name, "lag": 2, "gate": 5, "estimate": estimate})
        yield changed(RICH, filter={"name": name}, time__integrator="stiff")
    for name in ("var3d", "var4d"):
        yield changed(RICH, filter={"name": name} | OPTIONS[name])
    yield changed(RICH, filter={"name": "extended_kalman_bucy"}, observations={"noise_std": 0.1})
    for kind in sections_in(Distribution):
        observations = {"interval": 0.1, "distribution": {"kind": tag_of(kind)} | LAWS.get(tag_of(kind), {})}
        for name in ("kalman", "particle"):
            noise = {} if kind.counts else {"noise_std": 0.1}
            yield changed(RICH, filter={"name": name}, observations=observations | noise)
    for model in ({"name": "euler2d", "modes": 2}, {"name": "lorenz96_two_scale"}):
        yield changed(RICH, model=model, truth={})
    linear = changed(RICH, model={"name": "linear", "matrix": [-1] * 3}, truth={})
    correlated = {"interval": 0.1, "noise_covariance": np.eye(3) + 0.5}
    yield changed(linear, model__matrix=[-1] * 128, diagnostics={})
    yield changed(
        linear, observations=correlated, filter={"name": "var3d", "background_covariance": np.eye(3) + 0.5}
    )
    yield changed(linear, filter={"name": "kalman_aus", "directions": 2, "model_covariance": 0.1})
    yield changed(linear, model=twinrun.stepper(lambda t, x, dt: x, dim=3), filter={"name": "enkf"})
    for operator in ({"kind": "random", "count": 2}, {"kind": "matrix", "rows": [[1, 2, 3]]}):
        yield changed(linear, observations={"operator": operator}, filter={"name": "tangent_splitting"})


def live_layouts():
    with mock.patch.object(live, "compiled", wraps=live.compiled) as compiled:
        for name in ("kalman", "enkf", "particle"):
            twinrun.Filter(
                {
                    "model": {"name": "equations", "equations": {"x": "y", "y": "-sin(x)"}},
                    "observations": {"noise_std": 1},
                    "filter": {"name": name, "initial_covariance": 1},
                    "ensemble": {"initial": [1, 1]},
                    "time": {"dt": 0.1},
                }
            )
    return [call.args[0] for call in compiled.call_args_list]


def main():
    assert machine.WIDTH == 4, "Apple silicon has four lanes; set TWINRUN_LANES=4"
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    layouts = set(live_layouts())
    for spec in (*DESCRIPTIONS, *ROOT.glob("examples/*.yaml")):
        layouts.update(layouts_of(spec))
    for spec in with_other_options():
        layouts.update(layouts_of(spec, VARIABLES))
    for spec in with_every_filter():
        for is_single_run in {False, spec["filter"]["name"] != "analysis"}:
            with mock.patch.object(layout, "is_single_run", return_value=is_single_run):
                layouts.update(layouts_of(spec))
    compile_for_apple(helper_code())
    for each in layouts:
        compile_for_apple(entry(each, False))
    print(f"{len(layouts)} kernels compile for Apple silicon")


if __name__ == "__main__":
    main()
