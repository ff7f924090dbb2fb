"""Electing the parents that pass this node's TIEs further north (RFC 9692, 6.3.9)."""

from collections import Counter
from collections.abc import Mapping, Set
from random import Random

REDUNDANCY = 2
SIMILARITY = 1


def flood_repeaters(grandparents: Mapping[int, Set[int]], seed: int) -> set[int]:
    """`grandparents` has each parent's parents. `seed` is the system id XOR a random number."""
    covered: Counter[int] = Counter()
    elected = set()
    for parent in _shuffled(grandparents, seed):
        if any(covered[grandparent] < REDUNDANCY for grandparent in grandparents[parent]):
            elected.add(parent)
            covered.update(grandparents[parent])
    return elected


def _shuffled(grandparents: Mapping[int, Set[int]], seed: int) -> list[int]:
    """The best-connected parents first, with those that are about equal in a random order."""
    groups: list[list[int]] = []
    for parent in sorted(grandparents, key=lambda p: (len(grandparents[p]), p), reverse=True):
        if groups and len(grandparents[groups[-1][0]]) - len(grandparents[parent]) <= SIMILARITY:
            groups[-1].append(parent)
        else:
            groups.append([parent])
    # The RFC's own shuffle, which is only a suggestion, favours some parents several times over.
    random = Random(seed)
    return [parent for group in groups for parent in random.sample(group, len(group))]
