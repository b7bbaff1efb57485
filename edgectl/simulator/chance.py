"""Chance that depends only on a seed and a name, so that any two runs see the same."""

import math
from functools import lru_cache
from random import Random


def generator(seed: int, name: str, index: int = 0) -> Random:
    return Random(f"{seed}/{name}/{index}")


@lru_cache(maxsize=4096)
def draw(seed: int, name: str, index: int) -> float:
    """A number between -1 and 1."""
    return generator(seed, name, index).uniform(-1, 1)


def drift(seed: int, name: str, position: float) -> float:
    """A smooth path between -1 and 1 that takes a new turn at each whole `position`."""
    index = math.floor(position)
    weight = (1 - math.cos(math.pi * (position - index))) / 2
    return draw(seed, name, index) * (1 - weight) + draw(seed, name, index + 1) * weight
