"""A few of a posterior's draws that stand for all. Values are (draw, path), and draws have equal weights."""

import numpy as np

from ...schema.section import Floats, Integers


def _ranks(values: Floats) -> Integers:
    ranks = np.empty(len(values), np.intp)
    ranks[values.argsort(kind="stable")] = np.arange(len(values))
    return ranks


def thinned(values: Floats, count: int) -> Integers:
    """So many rows at most, each as likely as any other. They are stratified: the draws are halved along each
    path in turn, and taken at even steps through the cells that this makes."""
    total, paths = values.shape
    if count >= total:
        return np.arange(total)
    levels = count.bit_length() - 1 if paths else 0
    ranks = [_ranks(column) for column in values.T[:levels]]
    order = places = np.arange(total)
    for level in range(levels + 1):
        within = ranks[level % paths] if level < levels else np.random.default_rng(0).permutation(total)
        order = order[(places * 2**level // total * total + within[order]).argsort()]
    return order[(2 * np.arange(count) + 1) * total // (2 * count)]


def nearest(values: Floats) -> int:
    """The row that is nearest to the medians, by rank."""
    return int(np.argmin(sum((_ranks(column) - len(values) / 2) ** 2 for column in values.T)))
