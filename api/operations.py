"""Routes for probes and monitoring."""

from collections.abc import Iterator
from typing import Literal, NotRequired, get_args

from fastapi import APIRouter, Depends
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from typing_extensions import TypedDict

from ..core.errors import ServiceError
from ..core.version import VERSION
from ..service.documents import State
from ..service.service import Service
from .access import admit
from .requests import TheService

router = APIRouter(tags=["operations"])


class Health(TypedDict):
    status: Literal["ok"]
    version: str


class Readiness(Health):
    refused: NotRequired[list[str]]
    """Why each worker of another version gets no work, if there are any."""


class _Metrics(Collector):
    def __init__(self, service: Service) -> None:
        self._service = service

    def collect(self) -> Iterator[Metric]:
        counts = self._service.ledger.counts()
        dispatcher = self._service.dispatcher
        experiments = GaugeMetricFamily("twinrun_experiments", "Experiments by state", labels=["state"])
        for state in get_args(State):
            experiments.add_metric([state], counts.get(state, 0))
        tasks = CounterMetricFamily("twinrun_tasks", "Dask tasks that have ended", labels=["outcome"])
        for outcome in ("succeeded", "failed", "lost"):
            tasks.add_metric([outcome], dispatcher.tasks[outcome])
        yield from (experiments, tasks)
        filters = self._service.filters
        yield GaugeMetricFamily("twinrun_filters", "Live filters", len(filters))
        yield GaugeMetricFamily(
            "twinrun_filters_bytes", "Memory of the live filters held", filters.held_bytes
        )
        yield CounterMetricFamily("twinrun_filter_tasks", "Tasks of live filters", filters.workers.tasks)
        cluster = dispatcher.cluster
        yield GaugeMetricFamily("twinrun_workers", "Workers that take work", len(cluster.threads))
        yield GaugeMetricFamily("twinrun_workers_refused", "Workers of another version", len(cluster.refused))


@router.get("/healthz")
async def health() -> Health:
    """Answers if the process is alive."""
    return {"status": "ok", "version": VERSION}


@router.get("/readyz")
async def ready(service: TheService) -> Readiness:
    """Answers 200 if a worker is ready and no store is missing, and otherwise 503 with the reason."""
    if trouble := service.trouble:
        raise ServiceError(trouble)
    readiness: Readiness = {"status": "ok", "version": VERSION}
    if refused := service.dispatcher.cluster.refused:
        readiness["refused"] = [*refused.values()]
    return readiness


@router.get("/metrics", response_class=PlainTextResponse, dependencies=[Depends(admit)])
def metrics(service: TheService) -> PlainTextResponse:
    """The service's metrics, in the format of Prometheus."""
    registry = CollectorRegistry()
    registry.register(_Metrics(service))
    ProcessCollector(registry=registry)
    return PlainTextResponse(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)
