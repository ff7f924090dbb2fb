"""Electing the parents that pass this node's TIEs further north (RFC 9692, 6.3.9)."""

from collections import Counter
from collections.abc import Mapping, Set

REDUNDANCY = 2
SIMILARITY = 1


def flood_repeaters(grandparents: Mapping[int, Set[int]], seed: int) -> set[int]:
    """`grandparents` has each parent's parents. `seed` is the system id XOR a random number."""
    covered: Counter[int] = Counter()
    elected = set()
    for parent in _shuffled(grandparents, _fold(seed)):
        if any(covered[grandparent] < REDUNDANCY for grandparent in grandparents[parent]):
            elected.add(parent)
            covered.update(grandparents[parent])
    return elected


def _fold(seed: int) -> int:
    folded = 0
    for shift in range(1, 5):
        word, seed = seed & 0xFFFF, seed >> 16
        folded ^= (word << shift | word >> (16 - shift)) & 0xFFFF
    return folded


def _shuffled(grandparents: Mapping[int, Set[int]], pseudo_random: int) -> list[int]:
    """The best-connected parents first, with those that are about equal in a random order."""
    groups: list[list[int]] = []
    for parent in sorted(grandparents, key=lambda p: (len(grandparents[p]), p), reverse=True):
        if groups and len(grandparents[groups[-1][0]]) - len(grandparents[parent]) <= SIMILARITY:
            groups[-1].append(parent)
        else:
            groups.append([parent])
    for group in groups:
        for i in range(len(group) - 1, 0, -1):
            # The RFC's "modulo i" never leaves a parent in place, which would skew the load.
            j = pseudo_random % (i + 1)
            group[i], group[j] = group[j], group[i]
    return [parent for group in groups for parent in group]
