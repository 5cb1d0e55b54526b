"""`twinrun.assimilate`: one analysis of restart files that the user's own scripts produce."""

from .analysis import Assimilation, assimilate

__all__ = ["Assimilation", "assimilate"]
