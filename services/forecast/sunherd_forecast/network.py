"""A small neural network trained on pinball loss. scikit-learn's has no such loss, and PyTorch is too heavy for it.

A forest can only cut its inputs into boxes, whereas the best forecast is often a smooth weighing of them.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from sunherd_core.arrays import Floats

_HIDDEN = (96, 48)
_BATCH = 256
_LEARNING_RATE = 4e-3
_WEIGHT_DECAY = 1.0
_INPUT_DROPOUT = 0.1
_INPUT_LIMIT = 5.0


@dataclass(frozen=True)
class QuantileNetwork:
    centre: Floats
    spread: Floats
    weights: list[Floats]
    biases: list[Floats]

    def predict(self, features: Floats) -> Floats:
        return self.activations(self.standardise(features))[-1]

    def standardise(self, features: Floats) -> Floats:
        """Heavy tails are compressed, and a missing input counts as typical."""
        scaled = np.arcsinh((features - self.centre) / self.spread)
        scaled[np.isnan(scaled)] = 0
        return np.clip(scaled, -_INPUT_LIMIT, _INPUT_LIMIT)

    def activations(self, inputs: Floats) -> list[Floats]:
        layers = [inputs]
        for weights, bias in zip(self.weights[:-1], self.biases[:-1], strict=True):
            layer = layers[-1] @ weights
            layer += bias
            layers.append(np.maximum(layer, np.zeros_like(bias), out=layer))
        return [*layers, layers[-1] @ self.weights[-1] + self.biases[-1]]


def fit_network(
    features: Floats,
    target: Floats,
    weight: Floats,
    levels: Floats,
    blur: Floats,
    updates: int,
    rng: np.random.Generator,
) -> QuantileNetwork:
    """AdamW, with a learning rate that falls to nothing.

    Homes share their weather, so the data holds far fewer days than rows. Noise of size `blur` on each input, and
    dropping some of the blurred ones, keep the network from learning those days by heart.
    """
    network = _untrained(features, np.quantile(target, levels), rng)
    inputs = network.standardise(features)
    target, weight, levels = (x.astype(np.float32) for x in (target, weight / weight.mean(), levels))
    # All the parameters are views of one vector, so that an update is a few operations rather than a few dozen.
    parts, layer_count = network.weights + network.biases, len(network.weights)
    parameters = np.concatenate([part.ravel() for part in parts])
    gradient, momentum, energy, decay = np.zeros((4, len(parameters)), np.float32)
    decay[: sum(part.size for part in network.weights)] = _WEIGHT_DECAY
    views, gradients = _shaped_like(parts, parameters), _shaped_like(parts, gradient)
    network = replace(network, weights=views[:layer_count], biases=views[layer_count:])
    shape, dropout = (16 * _BATCH, len(blur)), _INPUT_DROPOUT * (blur > 0)
    jitter = (rng.standard_normal(shape) * blur).astype(np.float32)
    kept = ((rng.random(shape) >= dropout) / (1 - dropout)).astype(np.float32)
    for update in range(1, updates + 1):
        batch, first = rng.integers(len(inputs), size=_BATCH), rng.integers(len(kept) - _BATCH)
        noise = slice(first, first + _BATCH)
        layers = network.activations((inputs.take(batch, 0) + jitter[noise]) * kept[noise])
        slope = ((layers[-1] > target[batch, None]) - levels) * (weight[batch, None] / _BATCH)
        _propagate_back(network, layers, slope, gradients[:layer_count], gradients[layer_count:])
        momentum += 0.1 * (gradient + 1e-30 - momentum)  # A dead unit's would decay into denormals, which are slow.
        energy += max(0.01, 1 / update) * (gradient**2 + 1e-16 - energy)
        rate = _LEARNING_RATE * min(update / 50, 1 - update / updates)
        parameters -= rate * (momentum / np.sqrt(energy) + decay * parameters)
    return network


def _shaped_like(parts: list[Floats], vector: Floats) -> list[Floats]:
    pieces = np.split(vector, np.cumsum([part.size for part in parts])[:-1])
    return [piece.reshape(part.shape) for piece, part in zip(pieces, parts, strict=True)]


def _untrained(features: Floats, start: Floats, rng: np.random.Generator) -> QuantileNetwork:
    sample = features[rng.integers(len(features), size=5000)]
    sample[:, np.isnan(sample).all(axis=0)] = 0
    low, centre, high = np.nanquantile(sample, [0.1, 0.5, 0.9], axis=0).astype(np.float32)
    spread = np.where(high > low, (high - low) / 2.5, np.nanmax(sample, axis=0) - np.nanmin(sample, axis=0))
    spread[spread == 0] = np.inf  # What never varied in training must have no say later.
    sizes = (features.shape[1], *_HIDDEN, len(start))
    weights = [rng.normal(0, inputs**-0.5, (inputs, outputs)).astype(np.float32) for inputs, outputs in pairwise(sizes)]
    weights[-1] *= 0.1
    biases: list[Floats] = [*(np.zeros(size, np.float32) for size in _HIDDEN), start.astype(np.float32)]
    return QuantileNetwork(centre, spread, list(weights), biases)


def _propagate_back(
    network: QuantileNetwork, layers: list[Floats], slope: Floats, of_weights: list[Floats], of_biases: list[Floats]
) -> None:
    every_row = np.ones(len(slope), np.float32)
    for depth in reversed(range(len(network.weights))):
        np.matmul(layers[depth].T, slope, out=of_weights[depth])
        np.matmul(every_row, slope, out=of_biases[depth])
        if depth:
            slope = slope @ network.weights[depth].T
            slope *= layers[depth] > 0
