"""Measurements that are given as Python objects.

Each is saved in the format that suits it, and from then on is a file like any other. The spec names it by
a digest of its content, as it would an uploaded dataset.
"""

import hashlib
import io
import math
import re
import tempfile
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from ..core.errors import SpecError
from ..core.spec.limits import Limits
from ..core.spec.reading import PARTICLES, changing_particles
from ..service.documents import DATASET_ID

if TYPE_CHECKING:
    from ..core.observing.format import Format
    from ..core.observing.table import Table

_SECTIONS = ("observations", "inputs")


@cache
def _folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="twinrun-data-")


def _of_frame(frame: Any) -> bytes:
    """Text goes as text, and is then read as a file's would be."""
    import pandas as pd

    frame = (
        frame.to_frame("value" if frame.name is None else frame.name)
        if isinstance(frame, pd.Series)
        else frame
    )
    names = [
        " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name) for name in frame.columns
    ]
    frame = frame.set_axis(names, axis=1).infer_objects()
    if frame.index.name in names:
        frame = frame.reset_index(drop=True)
    elif frame.index.name is None and frame.index.dtype.kind in "fM" and not {"t", "time"} & {*names}:
        frame = frame.rename_axis("time")
    worded = [name for name, kind in frame.dtypes.items() if pd.api.types.is_object_dtype(kind)]
    frame.attrs = {}
    return frame.astype(dict.fromkeys(worded, "string")).to_parquet()


def _saved(data: Any) -> bytes:
    import numpy as np
    import pandas as pd
    import xarray as xr

    if isinstance(data, xr.DataArray | xr.Dataset):
        dataset = data.to_dataset(name=data.name or "value") if isinstance(data, xr.DataArray) else data
        return bytes(dataset.drop_encoding().drop_attrs(deep=False).to_netcdf(engine="h5netcdf"))
    if hasattr(data, "to_pandas"):
        data = data.to_pandas()
    elif isinstance(data, Mapping) or (isinstance(data, list) and data and isinstance(data[0], Mapping)):
        data = pd.DataFrame(data)
    if isinstance(data, pd.DataFrame | pd.Series):
        return _of_frame(data)
    array = (
        np.ma.filled(data.astype(float), np.nan) if isinstance(data, np.ma.MaskedArray) else np.asarray(data)
    )
    np.save(file := io.BytesIO(), array.astype(float) if array.dtype == object else array, allow_pickle=False)
    return file.getvalue()


def _named(data: Any, field: str) -> Any:
    if not (
        isinstance(data, Mapping | list | tuple) or hasattr(data, "__array__") or hasattr(data, "to_pandas")
    ):
        return data
    try:
        content = _saved(data)
    except Exception as error:  # each library has its own
        raise SpecError(
            (field, f"this {type(data).__name__} is no table of numbers ({str(error)[:200]})")
        ) from None
    path = Path(_folder().name, hashlib.sha256(content).hexdigest()[:32])
    if not path.exists():
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as draft:
            draft.write(content)
        Path(draft.name).replace(path)
    return path.name


def _states(given: Any) -> Any:
    """A table keeps the names of its columns, which it would lose as an array. A masked value becomes NaN."""
    if hasattr(given, "mask") and hasattr(given, "filled"):
        return given.astype(float).filled(float("nan"))
    names = list(getattr(given, "column_names", getattr(given, "columns", ())))
    dims = getattr(given, "dims", ())
    if {"x", "lon", "field"} & {*dims} and given.ndim > 1:  # a store's states on a grid
        spatial = [dim for dim in ("field", "z", "y", "x") if dim in dims]
        if "x" not in dims or ("field" in dims and {*dims[dims.index("field") :]} - {*spatial, "particle"}):
            spatial = [dim for dim in dims if dim not in ("point", "member", "time", "particle")]
        states = given.transpose(..., *spatial).values.reshape(-1, math.prod(given.sizes[d] for d in spatial))
        is_land = (states != states).all(axis=0)
        return states if is_land.all() else states[:, ~is_land]
    if not names or not all(isinstance(name, str) for name in names):
        return given
    if len(set(names)) < len(names):
        raise SpecError((PARTICLES, "has two columns of one name; rename one"))
    return {name: given[name].to_numpy() for name in names}


def with_named_data(spec: Any) -> Any:
    """A spec, or overrides of one, with a name in place of each object."""
    if not isinstance(spec, Mapping):
        return spec
    named = changing_particles(spec, _states)
    if isinstance(earlier := spec.get("restart"), Mapping):  # a service's status
        named["restart"] = earlier.get("id", earlier)
    elif earlier is not None:  # perhaps a result
        named["restart"] = getattr(earlier, "location", earlier)
    for name in _SECTIONS:
        if isinstance(section := spec.get(name), Mapping) and "data" in section:
            named[name] = {**section, "data": _named(section["data"], f"{name}.data")}
        if (path := f"{name}.data") in spec:
            named[path] = _named(spec[path], path)
    return named


def file_of(name: str) -> str | None:
    """None for the id of a dataset that this process was not given."""
    if not re.fullmatch(DATASET_ID, name) or Path(name).exists():
        return name
    return str(path) if (path := Path(_folder().name, name)).exists() else None


def read(name: str, format: "Format", limits: Limits, *, early: bool = False) -> "Table":
    from ..service.data import read_file

    if (file := file_of(name)) is None:
        message = (
            "names data that were uploaded to a service, or given to another Python process; give them again"
        )
        raise SpecError(("observations.data", message))
    return read_file(file, format, limits, early=early)


def with_states_of_files(spec: Any, limits: Limits) -> Any:
    """With the states in place of each file that `filter.initial_particles` names. A dataset's id stays."""
    from ..service.data.states import with_states

    def opened(name: str) -> IO[bytes] | None:
        if (file := file_of(name)) is None:
            return None
        try:
            path = Path(file).expanduser()
            limits.enforce("dataset_bytes", path.stat().st_size, PARTICLES)
            return path.open("rb") if path.is_file() else io.BytesIO(path.read_bytes())
        except OSError as error:
            remedy = "give a file of states, or climate"
            raise SpecError((PARTICLES, f"cannot read {name[:300]}: {error.strerror}; {remedy}")) from None

    return with_states(spec, opened, limits)
