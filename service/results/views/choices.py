"""What a reader can choose in a view."""

from collections.abc import Mapping
from itertools import islice

from ....core.observing.series import written
from ....worker.store.one_series import OneSeries
from ..plots import Request
from .documents import Choice

_MOST_OPTIONS = 2000


def choice(key: str, label: str, options: Mapping[str, str], chosen: str) -> list[Choice]:
    """Empty if there is nothing to choose between."""
    if len(options) < 2:
        return []
    offered = dict(islice(options.items(), _MOST_OPTIONS)) | {chosen: options.get(chosen, chosen)}
    return [{"key": key, "label": label, "options": [*offered.items()], "chosen": chosen}]


def of_series(one_run: Request) -> list[Choice]:
    """Series that are not pooled have their own points, so choosing one is choosing its point."""
    store = one_run.store
    if not isinstance(store, OneSeries):
        return []
    labels = [*map(written, store.experiment.series)]
    if store.experiment.by_series:
        base, size = store.experiment.setting_of(one_run.best)[0], store.experiment.each_series
        points = {str(n * size + base % size): label for n, label in enumerate(labels)}
        return choice("point", "Series", points, str(base))
    return choice("series", "Series", dict(zip(labels, labels, strict=True)), written(store.label))
