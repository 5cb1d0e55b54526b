"""The truth's forecasts by a slow model, kept beside the checkpoints for other runs that share that truth."""

from functools import partial

import numpy as np

from ...core.schema.section import Floats
from .checkpoints import read_arrays
from .files import Files
from .metadata import CHECKPOINTS


def _name(digest: str) -> str:
    return f"{CHECKPOINTS}/truths/{digest}"


def read_truth(files: Files, digest: str) -> Floats | None:
    """The digest is of the call and its state. None if the forecast is absent or damaged."""
    return (read_arrays(files, _name(digest)) or {}).get("state")


def keep_truth(files: Files, digest: str, state: Floats) -> None:
    if files.exists("zarr.json"):  # or the store was deleted meanwhile
        files.write_large(_name(digest), partial(np.savez, allow_pickle=False, state=state))
