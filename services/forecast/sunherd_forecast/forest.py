"""A quantile forest that keeps one example from each leaf.

With all of them, the night's zeros make one leaf that exhausts memory. The `quantile-forest` package can keep one too,
but it shuffles every leaf in Python, which takes as long as growing the trees.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sunherd_core.arrays import Floats

if TYPE_CHECKING:
    from sklearn.ensemble import ExtraTreesRegressor


@dataclass(frozen=True)
class QuantileForest:
    trees: "ExtraTreesRegressor"
    examples: Floats
    """By tree and leaf."""

    def predict(self, features: Floats, quantiles: Sequence[float]) -> Floats:
        count = len(self.examples)
        ranked = np.sort(self.examples[np.arange(count), self.trees.apply(features)])
        shares = np.maximum(1 - np.abs(np.arange(count)[:, None] - np.array(quantiles) * (count - 1)), 0)
        return ranked @ shares.astype(np.float32)


def fit_forest(features: Floats, target: Floats, count: int, rng: np.random.Generator) -> QuantileForest:
    from sklearn.ensemble import ExtraTreesRegressor  # See `libraries`.

    trees = ExtraTreesRegressor(count, min_samples_leaf=10, max_features=0.3, random_state=0)
    leaves = trees.fit(np.asfortranarray(features), target).apply(features)
    examples = np.zeros((count, leaves.max() + 1), np.float32)
    for tree in range(count):
        order = rng.permutation(len(target))
        reached, first = np.unique(leaves[order, tree], return_index=True)
        examples[tree, reached] = target[order[first]]
    return QuantileForest(trees, examples)
