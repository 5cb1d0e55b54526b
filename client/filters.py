"""`twinrun.Filter`: a filter to hold, and to give measurements as they come."""

import datetime
import io
import os
import threading
import uuid
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from copy import deepcopy
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..core.errors import InputError, NotFoundError
from ..core.live import saving
from ..core.live.filter import LiveFilter
from ..core.live.forecast import forecast
from ..core.live.readings import Series
from ..core.schema.section import Floats
from ..service import settings
from ..service.live.times import doubt_of_first, model_time
from .functions import with_given_functions, with_present_names
from .raising import brief
from .sources import Source, load

if TYPE_CHECKING:
    import xarray as xr

    from ..service.documents import GroupStatistics

Time = float | str | datetime.date | np.datetime64
Numbers = ArrayLike | Mapping[str, ArrayLike | None] | None


class Filter:
    """A live filter, which starts at t = 0 and takes one measurement at a time.

    Any data, observation interval or end time in the spec is ignored. The results are identical to those of
    an experiment on the same measurements. A property is None if this kind of filter does not compute it.
    """

    @brief
    def __init__(self, spec: Source, *, overrides: Mapping[str, Any] | None = None) -> None:
        limits = settings.load().limits
        with with_present_names(load(spec, overrides, limits)) as document:
            self._live = LiveFilter(document, limits)
        self._lock = threading.Lock()
        for warning in self.warnings:
            warnings.warn(warning, stacklevel=3)

    @classmethod
    def _of(cls, live: LiveFilter) -> Self:
        filter = cls.__new__(cls)
        filter._live, filter._lock = live, threading.Lock()
        return filter

    @brief
    def update(self, time: Time, values: Numbers = None, *, inputs: Numbers = None) -> None:
        """Advance the filter to `time`, and correct it with the measured `values`.

        `values` is a list in the operator's order, or a mapping by name. NaN or None is a missing value. For
        records, pass a DataFrame or a mapping of columns such as `x` and `value`. `inputs` are the known
        inputs at this time. If an error is raised, the filter is unchanged.
        """
        live = self._live
        with self._lock:
            is_first = not live.measurements
            alarm = live.update(
                time if isinstance(time, (float, int)) else self._model_time(time), values, inputs
            )
            if is_first and live.measurements:
                alarm = alarm or doubt_of_first(live.time, live.point.observations.format)
        if alarm:
            warnings.warn(alarm, stacklevel=3)

    def _model_time(self, time: object) -> object:
        return model_time(time, self._live.point.observations.format)

    @brief
    def forecast(self, times: ArrayLike, *, inputs: Mapping[str, ArrayLike] | None = None) -> "xr.Dataset":
        """Forecast `estimate`, `estimate_std` and the `predicted` measurements, without changing the filter.

        Each of the `inputs` is one value for all the `times`, or a list with a value for each. By default an
        input keeps its latest value.
        """
        given = np.asarray(times)
        if given.dtype.kind in "MOU":
            times = np.reshape(np.array([self._model_time(each) for each in given.flat], object), given.shape)
        with self._lock:
            return self._labelled(forecast(self._live, times, inputs))

    def _labelled(self, series: Series) -> "xr.Dataset":
        from ..worker.series import labelled

        return labelled(series, self._live.point)

    @property
    def spec(self) -> dict[str, Any]:
        """The spec, with its defaults filled in, and without the keys that a live filter ignores."""
        return deepcopy(self._live.document)

    @property
    def time(self) -> float:
        """The time of the estimate. For a continuous filter, the last whole step up to the latest update."""
        return self._live.time

    @property
    def measurements(self) -> int:
        """The number of updates that had a value or, with records, the number of records used."""
        return self._live.measurements

    @property
    def estimate(self) -> Floats:
        """The current estimate of the model's state."""
        return self._live.estimate

    @property
    def std(self) -> Floats | None:
        """The standard deviation of each component of the estimate."""
        return self._live.readings.std

    @property
    def covariance(self) -> Floats | None:
        """The covariance matrix of the estimate."""
        point, remedy = self._live.point, "it is the square of the state, so use std or particles"
        if point.filter.uncertainty or hasattr(point.filter, "particles"):
            self._live.limits.enforce("block_bytes", 24 * point.dim**2, "covariance", remedy)
        return self._live.readings.covariance

    @property
    def particles(self) -> Floats | None:
        """The ensemble, with one state in each row."""
        return self._live.readings.particles

    @property
    def weights(self) -> Floats | None:
        """The weights of the particles, which sum to 1."""
        return self._live.readings.weights

    @property
    def parameters(self) -> dict[str, float]:
        """The current estimates of the parameters in `filter.estimate`, by name."""
        return dict(
            zip(self._live.point.parameter_names, self._live.readings.parameters.tolist(), strict=True)
        )

    @property
    def parameters_std(self) -> dict[str, float]:
        """The standard deviation of each estimated parameter, by name."""
        return dict(
            zip(self._live.point.parameter_names, self._live.readings.parameters_std.tolist(), strict=True)
        )

    @property
    def innovation(self) -> Floats:
        """The present measurement minus its forecast, y - h(x). It is NaN where nothing was measured."""
        return self._live.readings.innovation

    @property
    def log_likelihood(self) -> float | None:
        """The log-likelihood of all the measurements after `time.burn_in`."""
        return None if (total := self._live.readings.log_likelihood) is None else float(total)

    @property
    def groups(self) -> "dict[str, GroupStatistics]":
        """The statistics of each group of observations after `time.burn_in`."""
        from ..service.results.statistics.parts import of_live_filter

        return of_live_filter(self._live.readings)

    @property
    def smoothed(self) -> "xr.Dataset | None":
        """With `filter.lag`, the `smoothed` and `smoothed_std` that the latest update completed."""
        return None if (series := self._live.readings.smoothed) is None else self._labelled(series)

    @property
    def warnings(self) -> list[str]:
        """The warnings about the spec, and a warning for as long as the innovations are too large."""
        return self._live.warnings

    @brief
    def save(self, path: str | os.PathLike[str]) -> None:
        """Save the filter to one file. An existing file is replaced only when the new one is complete."""
        target = Path(path).expanduser().resolve()
        draft = target.with_name(f".{uuid.uuid4().hex}.draft")
        try:
            with self._lock, draft.open("wb") as file:
                saving.save(self._live, file)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None
        finally:
            with suppress(OSError):
                draft.unlink()

    @classmethod
    @brief
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Load a saved filter. On the same kind of CPU, it continues exactly as the original would."""
        try:
            with Path(path).expanduser().open("rb") as file:
                return cls._of(
                    saving.load(file, os.fspath(path), settings.load().limits, with_given_functions)
                )
        except FileNotFoundError:
            raise NotFoundError(f"there is no file {os.fspath(path)!r}") from None
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None

    def copy(self) -> Self:
        """Return an independent copy of the filter."""
        with self._lock:
            return self._of(self._live.copy())

    __copy__ = copy

    def __deepcopy__(self, memo: object) -> Self:
        return self.copy()

    def __reduce__(self) -> tuple[Callable[[bytes], "Filter"], tuple[bytes]]:
        """For a pool of processes."""
        with self._lock:
            saving.save(self._live, file := io.BytesIO())
        return _from_bytes, (file.getvalue(),)

    def __repr__(self) -> str:
        point = self._live.point
        what = f"{point.filter.name} on {point.model.name}"
        return f"<Filter: {what} at t = {self.time:g}, after {self.measurements} measurements>"


def _from_bytes(content: bytes) -> Filter:
    return Filter._of(
        saving.load(io.BytesIO(content), "the filter", settings.load().limits, with_given_functions)
    )
