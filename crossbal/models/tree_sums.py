"""Predict from many small trees, a block of rows at a time.

LightGBM walks each tree for each row. Here every node tests a whole block at once, without a
branch, which for trees of a few leaves is many times faster.
"""

import re
from dataclasses import dataclass

import numpy as np

from crossbal.numerics.arrays import Floats, Ints, blocks
from crossbal.numerics.jit import jit

BLOCK_ROWS = 1024


@jit
def _add_trees(
    columns: Floats, links: Ints, numbers: Floats, values: Floats, total: Floats
) -> None:
    for node in range(len(links)):
        column, slot = columns[links[node, 0]], links[node, 1]
        threshold, left, right = numbers[node, 0], numbers[node, 1], numbers[node, 2]
        own, below, above = values[slot], values[2 * links[node, 2]], values[2 * links[node, 2] + 1]
        forks_left, forks_right = np.isnan(left), np.isnan(right)
        for i in range(len(total)):
            low = below[i] if forks_left else left
            high = above[i] if forks_right else right
            own[i] = low if column[i] <= threshold else high
        if slot == 0:
            for i in range(len(total)):
                total[i] += own[i]


@dataclass(frozen=True, eq=False)
class TreeSum:
    """The forks of all trees, each after its children. Call it on rows to add up their leaves.

    A fork has a number from 1 in its tree. Its children's values are in the slots at twice that
    number and the next one, and the root's in slot 0.
    """

    links: Ints  # the column, the slot and the number of each fork
    numbers: Floats  # its threshold, and its two leaves: NaN for a child that forks again
    constant: float  # from the trees that are one leaf

    @classmethod
    def of(cls, text: str) -> "TreeSum":
        """From LightGBM's text form of a model, in which a child `c < 0` is the leaf `-c - 1`."""
        keys = "split_feature", "threshold", "left_child", "right_child", "leaf_value"
        lines = (re.findall(f"\n{key}=(.*)", text) for key in keys)
        links, numbers, constant = [], [], 0.0
        for tree in zip(*lines, strict=True):
            columns, thresholds, lefts, rights, leaves = (line.split() for line in tree)
            constant += 0 if columns else float(leaves[0])
            children = [int(child) for pair in zip(lefts, rights, strict=True) for child in pair]
            values = [float(leaves[~child]) if child < 0 else np.nan for child in children]
            for fork in reversed(range(len(columns))):
                slot = 2 + children.index(fork) if fork else 0
                links.append((int(columns[fork]), slot, fork + 1))
                numbers.append((float(thresholds[fork]), *values[2 * fork : 2 * fork + 2]))
        return cls(np.array(links, np.intp).reshape(-1, 3), np.reshape(numbers, (-1, 3)), constant)

    def __call__(self, rows: Floats) -> Floats:
        total = np.full(len(rows), self.constant)
        values = np.zeros((2 * self.links[:, 2].max(initial=0) + 2, BLOCK_ROWS))
        for block in blocks(len(rows), size=BLOCK_ROWS):
            # The trees were grown on single precision.
            columns = np.array(rows[block].astype(np.float32).T, np.float64, order="C")
            _add_trees(columns, self.links, self.numbers, values, total[block])
        return total
