"""The HTTP client. Its methods mirror the routes."""

import datetime
import json
import os
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeAlias
from urllib.parse import quote

import httpx
import numpy as np
from numpy.typing import ArrayLike

from ..core import errors
from ..core.spec.limits import NONE
from ..core.spec.reading import naming_files
from ..service.documents import (
    ACTIVE,
    Advice,
    Dataset,
    ExperimentPage,
    ExperimentStatus,
    Statistics,
    Validation,
)
from ..service.live.documents import PROBLEM_TYPES, FilterPage, FilterStatus, Forecast
from .frames import file_of
from .raising import brief
from .sources import Source, load

if TYPE_CHECKING:
    import xarray as xr

    from ..worker.store.reading import Store

Id: TypeAlias = str | Mapping[str, Any]  # an experiment's id, or its status

Time: TypeAlias = float | str | datetime.date | np.datetime64
Numbers: TypeAlias = ArrayLike | Mapping[str, float | None] | None

_ERRORS = {
    404: errors.NotFoundError,
    409: errors.ConflictError,
    413: errors.InputError,
    422: errors.InputError,
    429: errors.QueueFullError,
}
_PATIENCE_SECONDS = 120  # that `wait` gives a service to come back


def _path(id: Id, rest: str = "", kind: str = "experiment") -> str:
    name = id if isinstance(id, str) else id["id"]
    if not name.strip("."):
        raise errors.NotFoundError(f"there is no {kind} {name!r}")
    return f"/v1/{kind}s/{quote(name, safe='')}{rest}"


def _filter_path(id: Id, rest: str = "") -> str:
    return _path(id, rest, "filter")


def _refusal(response: httpx.Response) -> errors.TwinrunError:
    try:
        problem = json.loads(response.read())
        detail = problem["detail"]
        sources = {
            errors.Problem(each["field"], each["message"]): each.get("source", each["field"])
            for each in problem["errors"]
        }
    except (ValueError, KeyError, TypeError):
        return errors.ServiceError(
            f"{response.url} answered {response.status_code}; is it a twinrun service?"
        )
    for kind, name in PROBLEM_TYPES.items():
        if problem.get("type") == name:
            return kind(detail)
    return (
        errors.SpecError(*sources, sources=sources)
        if sources
        else _ERRORS.get(response.status_code, errors.ServiceError)(detail)
    )


class Client:
    """A connection to a service. `url` and `token` default to TWINRUN_URL and TWINRUN_TOKEN."""

    def __init__(self, url: str | None = None, *, token: str | None = None, timeout: float = 300) -> None:
        url = url or os.environ.get("TWINRUN_URL") or "http://127.0.0.1:8000"
        self.url = (url if "://" in url else f"http://{url}").rstrip("/")
        token = (token or os.environ.get("TWINRUN_TOKEN") or "").strip()
        if not (token.isascii() and token.isprintable()):
            raise errors.InputError("the token must be printable ASCII")
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        try:
            limits = httpx.Timeout(timeout, connect=10)
            self._http = httpx.Client(base_url=self.url, headers=self._headers, timeout=limits)
        except httpx.InvalidURL as error:
            raise errors.InputError(f"{url!r} is not a URL: {error}") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connections to the service."""
        self._http.close()

    @contextmanager
    def _stream(self, method: str, path: str, **options: Any) -> Iterator[httpx.Response]:
        answered = False
        try:
            with self._http.stream(method, path, **options) as response:
                if not response.is_success:
                    raise _refusal(response)
                answered = True
                yield response
        except httpx.TransportError as error:
            if answered and isinstance(error, httpx.RemoteProtocolError):
                raise errors.ServiceError(
                    f"the answer of {self.url} was cut short; see its log, and ask again"
                ) from error
            message = f"cannot reach {self.url} ({error}); is `twinrun serve` running there?"
            raise errors.ServiceError(message) from error

    def _json(self, method: str, path: str, **options: Any) -> Any:
        with self._stream(method, path, **options) as response:
            try:
                return json.loads(response.read() or "null")
            except ValueError:
                raise _refusal(response) from None

    def _save(self, path: str, target: str | os.PathLike[str], **options: Any) -> Path:
        """The file appears only once it is whole."""
        target = Path(target)
        partial = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}")
        try:
            with self._stream("GET", path, **options) as response, partial.open("wb") as file:
                file.writelines(response.iter_bytes())
            return partial.replace(target)
        except OSError as error:
            raise errors.InputError(f"cannot write {target}: {error.strerror}") from None
        finally:
            partial.unlink(missing_ok=True)

    @brief
    def upload(self, path: str | os.PathLike[str]) -> Dataset:
        """Send a file of measurements. `validate` and `submit` do so for the file that a spec names."""
        try:
            with Path(path).expanduser().open("rb") as file:
                headers = {"Content-Type": "application/octet-stream"}
                return self._json("POST", "/v1/datasets", content=file, headers=headers)
        except OSError as error:
            raise errors.SpecError(("observations.data", f"cannot read {path}: {error.strerror}")) from None

    @brief
    def delete_dataset(self, id: str) -> None:
        """Remove an uploaded file. Experiments keep their own copies."""
        self._json("DELETE", f"/v1/datasets/{quote(id, safe='')}")

    def _document(self, spec: Source, overrides: Mapping[str, Any] | None) -> Any:
        document = load(spec, overrides, NONE)
        for section in naming_files(document):
            if file := file_of(section["data"]):
                section["data"] = self.upload(file)["id"]
        return document

    @brief
    def validate(self, spec: Source, *, overrides: Mapping[str, Any] | None = None) -> Validation:
        """Check a spec and estimate its size, without running it."""
        return self._json("POST", "/v1/validate", json=self._document(spec, overrides))

    @brief
    def submit(
        self, spec: Source, *, overrides: Mapping[str, Any] | None = None, idempotency_key: str | None = None
    ) -> ExperimentStatus:
        """Start an experiment, without waiting for it. `spec` is a mapping, a file or a preset's name."""
        headers = {"Idempotency-Key": idempotency_key} if idempotency_key else {}
        return self._json("POST", "/v1/experiments", json=self._document(spec, overrides), headers=headers)

    @brief
    def experiments(self, *, limit: int = 50, offset: int = 0) -> ExperimentPage:
        """The statuses of the service's experiments, newest first."""
        return self._json("GET", "/v1/experiments", params={"limit": limit, "offset": offset})

    @brief
    def status(self, id: Id) -> ExperimentStatus:
        """An experiment's state and progress. `id` may also be an earlier status."""
        return self._json("GET", _path(id))

    @brief
    def spec(self, id: Id) -> dict[str, Any]:
        """An experiment's spec, with the defaults filled in."""
        return self._json("GET", _path(id, "/spec"))

    def events(self, id: Id) -> Iterator[ExperimentStatus]:
        """Yield an experiment's status whenever it changes."""
        return self._events(_path(id, "/events"))

    def _events(self, path: str) -> Iterator[Any]:
        with self._stream("GET", path) as response:
            yield from (json.loads(line[5:]) for line in response.iter_lines() if line.startswith("data:"))

    @brief
    def wait(
        self, id: Id, *, on_progress: Callable[[ExperimentStatus], None] | None = None
    ) -> ExperimentStatus:
        """Wait for an experiment to end, even if the service restarts. Raise an error unless it succeeds."""
        status = self.status(id)
        heard = time.monotonic()
        while status["state"] in ACTIVE:
            try:
                for status in self.events(id):
                    heard = time.monotonic()
                    if on_progress:
                        on_progress(status)
                heard = time.monotonic()
            except errors.ServiceError as error:
                if not isinstance(error.__cause__, httpx.ConnectError | None):
                    heard = time.monotonic()  # the stream was open until now
                if time.monotonic() > heard + _PATIENCE_SECONDS:
                    raise
                time.sleep(1)
        if on_progress:
            on_progress(status)
        if status["state"] != "succeeded":
            raise errors.ExperimentError(status["error"] or f"experiment {status['id']} was cancelled")
        return status

    @brief
    def statistics(
        self,
        id: Id,
        tolerances: float | Sequence[float] | None = None,
        *,
        point: int | None = None,
        offset: int = 0,
        limit: int | None = None,
    ) -> Statistics:
        """The statistics of all points, or of those that `point`, `offset` and `limit` select."""
        asked = _parameters(tolerances, point=point)

        def fetch(have: int) -> Statistics:
            paging = {"offset": offset + have, "limit": 200 if limit is None else min(200, limit - have)}
            return self._json("GET", _path(id, "/statistics"), params=asked | paging)

        document = fetch(0)
        document["limit"] = document["points_total"] if limit is None else limit
        wanted = min(document["limit"], document["points_total"] - offset) if point is None else 1
        while len(document["points"]) < wanted:
            more = fetch(len(document["points"]))
            document["points"] += more["points"]
            document["scopes"] |= more["scopes"]
        return document

    @brief
    def statistics_csv(
        self, id: Id, tolerances: float | Sequence[float] | None = None, *, point: int | None = None
    ) -> str:
        """The statistics as CSV text, with one row for each point and tolerance."""
        with self._stream(
            "GET", _path(id, "/statistics.csv"), params=_parameters(tolerances, point=point)
        ) as response:
            return response.read().decode()

    @brief
    def best_spec(self, id: Id, case: str | None = None) -> dict[str, Any]:
        """The spec of the winner of a search or a sweep, with its values filled in."""
        return self._json("GET", _path(id, "/best"), params=_parameters(None, case=case))

    @brief
    def plots(self, id: Id) -> list[str]:
        """The kinds of plot that are available for an experiment, with the default first."""
        return self._json("GET", _path(id, "/plots"))

    @brief
    def advise(self, spec: Source, *, overrides: Mapping[str, Any] | None = None) -> ExperimentStatus:
        """Start computing advice for a spec. When that experiment has finished, call `advice`."""
        return self._json("POST", "/v1/advice", json=self._document(spec, overrides))

    @brief
    def advice(self, id: Id) -> Advice:
        """The answer of an experiment that `advise` started."""
        return self._json("GET", _path(id, "/advice"))

    @brief
    def plot(
        self,
        id: Id,
        kind: str,
        path: str | os.PathLike[str],
        *,
        point: int | None = None,
        member: int = 0,
        tolerance: float | None = None,
        quantity: str | None = None,
        time: float | None = None,
        field: str | None = None,
        z: float | None = None,
        series: str | float | None = None,
        column: str | None = None,
    ) -> Path:
        """Save a plot. The file's suffix chooses PNG, SVG or GIF."""
        asked = _parameters(
            tolerance,
            point=point,
            member=member,
            quantity=quantity,
            time=time,
            field=field,
            z=z,
            series=series,
            column=column,
        )
        return self._save(
            _path(id, f"/plots/{quote(kind + Path(path).suffix.lower(), safe='')}"), path, params=asked
        )

    @brief
    def report(self, id: Id, path: str | os.PathLike[str]) -> Path:
        """Save one HTML file with the answer, plots, warnings, spec, versions and citations."""
        return self._save(_path(id, "/report.html"), path)

    @brief
    def download(self, id: Id, path: str | os.PathLike[str]) -> Path:
        """Save the store as a zip file, which `twinrun.open` reads."""
        return self._save(_path(id, "/results.zip"), path)

    def _store(self, id: Id) -> "Store":
        from ..worker.store.reading import Store

        whole = self.status(id)["state"] == "succeeded"
        return Store(self.url + _path(id, "/results.zarr"), whole, headers=self._headers)

    @brief
    def dataset(self, id: Id) -> "xr.Dataset":
        """An experiment's store as an xarray Dataset. Values are fetched and verified when they are used."""
        return self._store(id).open(chunks={}, dates=True)

    @brief
    def posterior(
        self, id: Id, case: str | None = None, *, point: int | None = None, series: str | float | None = None
    ) -> "xr.Dataset":
        """A posterior's draws, as `Result.posterior` gives them."""
        from ..service.results.draws import posterior_dataset

        return posterior_dataset(self._store(id), case, point, series)

    @brief
    def cancel(self, id: Id) -> ExperimentStatus:
        """Stop the work, and keep what is done."""
        return self._json("POST", _path(id, "/cancel"))

    @brief
    def resume(self, id: Id) -> ExperimentStatus:
        """Continue a failed or cancelled experiment, without waiting for it."""
        return self._json("POST", _path(id, "/resume"))

    @brief
    def delete(self, id: Id) -> None:
        """Stop the work, and remove the experiment and its store."""
        self._json("DELETE", _path(id))

    @brief
    def start_filter(
        self, spec: Source, *, overrides: Mapping[str, Any] | None = None, idempotency_key: str | None = None
    ) -> FilterStatus:
        """Start a live filter on the service, at t = 0."""
        headers = {"Idempotency-Key": idempotency_key} if idempotency_key else {}
        return self._json("POST", "/v1/filters", json=load(spec, overrides, NONE), headers=headers)

    @brief
    def filters(self, *, limit: int = 50, offset: int = 0) -> FilterPage:
        """The service's live filters, newest first."""
        return self._json("GET", "/v1/filters", params={"limit": limit, "offset": offset})

    @brief
    def filter_status(self, id: Id) -> FilterStatus:
        """A live filter's time, estimate and warnings. `id` may also be an earlier status."""
        return self._json("GET", _filter_path(id))

    @brief
    def update_filter(
        self, id: Id, time: Time, values: Numbers = None, *, inputs: Numbers = None, replicate: int = 0
    ) -> FilterStatus:
        """Update a live filter, as `Filter.update` does.

        An update that equals an earlier one is ignored, unless it has a different `replicate` number.
        """
        return self.feed_filter(
            id, {"time": time, "values": values, "inputs": inputs, "replicate": replicate}
        )

    @brief
    def feed_filter(
        self, id: Id, rows: Mapping[str, Any] | Sequence[Mapping[str, Any]] | str | os.PathLike[str]
    ) -> FilterStatus:
        """Send many rows to a live filter: a CSV file, or mappings with `time`, `values` and `inputs`.

        The service accepts either all the rows or none.
        """
        if isinstance(rows, str | os.PathLike):
            try:
                content, kind = Path(rows).expanduser().read_bytes(), "text/csv"
            except OSError as error:
                raise errors.InputError(f"cannot read {rows}: {error.strerror}") from None
        else:
            content, kind = _as_json(rows), "application/json"
        path = _filter_path(id, "/measurements")
        return self._json("POST", path, content=content, headers={"Content-Type": kind})

    @brief
    def forecast(
        self, id: Id, until: float, *, every: float | None = None, inputs: Mapping[str, Any] | None = None
    ) -> Forecast:
        """Forecast a live filter's state up to the time `until`, without further measurements."""
        asked = _parameters(None, until=float(until), every=every, inputs=_as_json(inputs))
        return self._json("GET", _filter_path(id, "/forecast"), params=asked)

    def filter_events(self, id: Id) -> Iterator[FilterStatus]:
        """Yield a live filter's status after each change, starting now, until deletion or shutdown."""
        return self._events(_filter_path(id, "/events"))

    @brief
    def filter_history(self, id: Id) -> "xr.Dataset":
        """A live filter's estimates and rows up to now, read lazily over HTTP."""
        import xarray as xr

        self.filter_status(id)
        url = self.url + _filter_path(id, "/results.zarr")
        return xr.open_zarr(url, storage_options={"headers": self._headers}, zarr_format=3)

    @brief
    def plot_filter(
        self, id: Id, kind: str, path: str | os.PathLike[str], *, last: int | None = None
    ) -> Path:
        """Save a plot of a live filter's `last` times. The file's suffix chooses PNG or SVG."""
        name = quote(kind + Path(path).suffix.lower(), safe="")
        return self._save(_filter_path(id, f"/plots/{name}"), path, params=_parameters(None, last=last))

    @brief
    def download_filter(self, id: Id, path: str | os.PathLike[str]) -> Path:
        """Save a live filter as a file that `Filter.load` reads."""
        return self._save(_filter_path(id, "/filter.npz"), path)

    @brief
    def delete_filter(self, id: Id) -> None:
        """Remove a live filter and its history."""
        self._json("DELETE", _filter_path(id))

    @brief
    def presets(self) -> list[dict[str, Any]]:
        """The specs that come with twinrun."""
        return self._json("GET", "/v1/presets")

    @brief
    def catalog(self) -> dict[str, Any]:
        """The models, operators, filters and variables that a spec can name."""
        return self._json("GET", "/v1/catalog")


def _as_json(numbers: object) -> str:
    """The service reads NaN as a missing value."""

    def plain(value: Any) -> object:
        if isinstance(value, range):
            return [*value]
        if isinstance(value, datetime.date | np.datetime64):
            return str(value)
        names = getattr(value, "index", ()) if getattr(value, "ndim", 0) == 1 else ()
        if (
            isinstance(value, Mapping)
            or hasattr(value, "columns")
            or (len(names) and all(isinstance(name, str) for name in names))
        ):
            return dict(value.items())
        if type(value).__name__ == "NAType":
            return None
        if isinstance(value, np.ndarray | np.number | np.bool_) or len(names):
            return value.tolist()
        raise TypeError(f"a {type(value).__name__} is neither a number nor a list or mapping of numbers")

    try:
        return json.dumps(numbers, default=plain)
    except (TypeError, ValueError) as error:
        raise errors.InputError(f"cannot send this: {error}") from None


def _parameters(tolerances: float | Sequence[float] | None, **others: Any) -> dict[str, Any]:
    listed = [tolerances] if isinstance(tolerances, int | float) else tolerances
    given = {"tolerance": None if listed is None else list(map(float, listed)), **others}
    return {name: value for name, value in given.items() if value is not None}
