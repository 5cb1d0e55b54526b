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
    """A spec's filter at t = 0, which then takes one measurement at a time.

    The spec needs no data, interval or end, and any that it has are ignored. The results have the bits of a
    run on the same rows. A property is None if this kind of filter does not know it.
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
        """Go on to this time, and take these values: a list in the operator's order, or a mapping by name.

        Records come as a DataFrame, or a mapping from `x`, `value` and the others to their columns.
        NaN or None is a missing value. `inputs` are those at this time. After an error nothing has changed.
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
        """The `estimate`, its `estimate_std` and the `predicted` measurements, if nothing more is measured.

        The filter stays as it is. An input is one value from now on, or a value for each time; by default its
        last value holds.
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
        """With its defaults filled in, and without what a live filter ignores."""
        return deepcopy(self._live.document)

    @property
    def time(self) -> float:
        """Of the estimate. For a continuous filter it is the last whole step up to the latest update."""
        return self._live.time

    @property
    def measurements(self) -> int:
        """How many updates have had a value; or how many records it has used."""
        return self._live.measurements

    @property
    def estimate(self) -> Floats:
        """Of the model's state."""
        return self._live.estimate

    @property
    def std(self) -> Floats | None:
        """The standard deviation that the filter gives each component."""
        return self._live.readings.std

    @property
    def covariance(self) -> Floats | None:
        """Of the estimate."""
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
        """Of the particles. They sum to 1."""
        return self._live.readings.weights

    @property
    def parameters(self) -> dict[str, float]:
        """Those in `filter.estimate`, by name."""
        return dict(
            zip(self._live.point.parameter_names, self._live.readings.parameters.tolist(), strict=True)
        )

    @property
    def parameters_std(self) -> dict[str, float]:
        """The standard deviation that the filter gives each of the `parameters`."""
        return dict(
            zip(self._live.point.parameter_names, self._live.readings.parameters_std.tolist(), strict=True)
        )

    @property
    def innovation(self) -> Floats:
        """y - h(x) before the update at the present time; NaN where nothing was measured."""
        return self._live.readings.innovation

    @property
    def log_likelihood(self) -> float | None:
        """Of all the measurements after `time.burn_in`."""
        return None if (total := self._live.readings.log_likelihood) is None else float(total)

    @property
    def groups(self) -> "dict[str, GroupStatistics]":
        """The statistics of each group of observations after `time.burn_in`, as an experiment has them."""
        from ..service.results.statistics.parts import of_live_filter

        return of_live_filter(self._live.readings)

    @property
    def smoothed(self) -> "xr.Dataset | None":
        """With `filter.lag`: `smoothed` and `smoothed_std` at the earlier times whose lag has just ended."""
        return None if (series := self._live.readings.smoothed) is None else self._labelled(series)

    @property
    def warnings(self) -> list[str]:
        """About the spec, and about the innovations for as long as they are too large."""
        return self._live.warnings

    @brief
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it to one file, which holds no code. An earlier file is replaced only by a whole new one."""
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
        """The filter that was saved there. It goes on with the same bits."""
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
        """One that goes on by itself from here."""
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
