"""Check a store file by file, and compute again what is damaged."""

from collections import Counter
from typing import Any

from ..core.errors import InputError
from ..core.spec.sizing import sizing
from ..service import settings
from ..service.jobs.plan import Plan
from ..worker.store.errors import DamageError
from ..worker.store.reading import Store
from . import local


def verify(location: str) -> dict[str, Any]:
    """Blocks cannot be read, and so count as damaged, while the coordinates are."""
    store = Store(location)
    counts = Counter[str]()
    damage = []
    blocks = list(store.blocks())
    try:
        store.read_coordinates()
    except DamageError as error:
        damage.append(f"coordinates: {error.cause}")
        counts["damaged"] = len(blocks)
    for block in () if damage else blocks:
        try:
            status = store.check(block)
            counts["intact" if status is None else status.name.lower()] += 1
        except DamageError as error:
            counts["damaged"] += 1
            points, members = (f"{each.start} to {each.stop - 1}" for each in block)
            damage.append(f"points {points}, members {members}: {error.cause}")
    report = {"format_version": store.attributes()["format_version"], "blocks": len(blocks), "damage": damage}
    return report | {key: counts[key] for key in ("intact", "damaged", "pending", "failed")}


def repair(location: str, workers: int | None, scheduler: str | None) -> None:
    if location.lower().endswith(".zip") or location.startswith("http"):
        raise InputError(f"{location} cannot be written; unpack or download it, or resume it on its service")
    store = Store(local.location_of(location))
    try:
        plan = Plan(store.specified, sizing(store.specified))
    except DamageError:
        raise InputError(
            "the store's copy of the measurements is damaged; run its spec again, with --overwrite"
        ) from None
    with local.claimed(store.location):
        local.complete(
            plan, store.location, settings.load(workers=workers, scheduler=scheduler), progress=True
        )
