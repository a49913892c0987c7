"""`make judge`: draw the world, and train the judge on it. A run that is stopped goes on where it was."""

import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
import optax

from countfree_emulator.common.atomic import replacing
from countfree_emulator.common.cache import code_digest

from ..world.sensors import COUNTS, WORLDS
from .answers import LEAST_ODDS, best_of_each
from .descent import Layers, descend, loss_of, new_layers, through, unscaled
from .drawing import MOST_PIXELS
from .examples import GROUPS, Examples, examples_of, probe
from .network import OUTPUTS, WEIGHTS, Verdicts

_HIDDEN, _BATCH, _RATE = (160,) * 3, 1024, 2.5e-3
_STEPS = {"surfaces": 100_000, "chips": 100_000, "tracks": 50_000}
# A group's weight rises while more than these shares of it lie beyond 2 and 5 sigma, up to so many times.
_MISSED, _MOST_WEIGHTS = np.array([[0.07], [0.003]]), np.array([[16.0], [25.0]])
_SURVEYED_ROWS, _ROWS_AT_ONCE = 1 << 20, 1 << 13


def verdicts_of(layers: Layers, examples: Examples) -> Verdicts:
    return Verdicts.of(through(layers, examples.features.astype(np.float32), residual=True).T, examples.reach)


def _loss(layers: Layers, batch: Examples) -> Any:
    said, right, entropy = verdicts_of(layers, batch), batch.lessons, optax.sigmoid_binary_cross_entropy
    reason = optax.softmax_cross_entropy_with_integer_labels(said.reasons.T, batch.reason.astype(np.int32))
    flags = 3 * entropy(said.other, right.other) + right.real * right.rough * entropy(
        said.saturated, right.saturated
    )
    return loss_of(said, right) + (flags + 0.3 * (1 - right.real) * reason).mean()


def _missed(layers: Layers, examples: Examples) -> Any:
    """For each group, the shares of its answers that lie beyond 2 sigma and beyond 5, over those allowed."""
    starts, outputs_of = range(0, len(examples.pixel), _ROWS_AT_ONCE), jax.jit(through, static_argnums=2)
    parts = [outputs_of(layers, examples.features[start : start + _ROWS_AT_ONCE], True) for start in starts]
    said = Verdicts.of(np.concatenate(parts).T, examples.reach)
    rows = best_of_each(examples.pixel, said.real, said.sigmas[0] / examples.reach)
    rows = rows[(said.real[rows] > LEAST_ODDS) & (examples.lessons.real[rows] > 0)]
    sigmas, group = (np.abs(said.bias - examples.lessons.bias) / said.sigmas[0])[rows], examples.group[rows]
    beyond = np.array([np.bincount(group, sigmas > limit, GROUPS) for limit in (2, 5)])
    return (beyond + 1) / (np.bincount(group, minlength=GROUPS) * _MISSED + 1)


def train(examples: Examples, folder: Path, steps: int) -> dict[str, Any]:
    """The arrays of the file of weights. It standardises the features in place."""
    sample = examples.features[:: max(len(examples.pixel) // 500_000, 1)].astype(np.float32)
    mean, scale, limits = (
        sample.mean(0),
        sample.std(0).clip(min=0.2),
        np.quantile(sample, [2e-5, 1 - 2e-5], 0),
    )
    for part in np.array_split(examples.features, 200):
        part[:] = (part.clip(*limits.astype(np.float32)) - mean) / scale
    kept, lessons = folder / "groups.npy", examples.lessons
    weights, plain = np.load(kept) if kept.exists() else np.ones((2, GROUPS)), lessons.rough.copy()
    # No fit could show a small part of a width, so raising those errors would only widen every sigma.
    large = (np.abs(lessons.bias) / examples.reach - 0.3).clip(0, 1)

    def reweigh() -> None:
        raised = (
            (weights.astype(np.float32) - 1)[:, examples.group]
            * np.minimum(3 * plain, 1) ** 0.5
            / plain.clip(min=1) ** 0.5
        )
        lessons.rough[:], lessons.rough_tail[:] = plain * (1 + raised[0] * large), plain * (1 + raised[1])

    reweigh()
    start = new_layers((len(mean), *_HIDDEN, OUTPUTS), numbers := np.random.default_rng(0))
    for done, layers in descend(_loss, start, examples, _BATCH, steps, _RATE, folder / "descent.npz"):
        print(f"trained {done:.0%}", flush=True)
        if 0.15 < done < 0.9:
            first = numbers.integers(max(len(examples.pixel) - _SURVEYED_ROWS, 1))
            surveyed = jax.tree.map(
                lambda values, first=first: values[first : first + _SURVEYED_ROWS], examples
            )
            weights = (weights * _missed(layers, surveyed).clip(0.5, 3) ** 0.5).clip(1, _MOST_WEIGHTS)
            reweigh()
            np.save(kept, weights)
    arrays = {"limits": limits.astype(np.float32)}
    for index, (matrix, bias) in enumerate(unscaled(layers, mean, scale)):
        arrays |= {f"weights_{index}": matrix, f"bias_{index}": bias}
    return arrays


def main(root: Path, world: str) -> None:
    """What is drawn is kept under `root`, by the code that draws it."""
    families, steps, path = {each: COUNTS[each] for each in WORLDS[world]}, _STEPS[world], WEIGHTS[world]
    (folder := root / code_digest(examples_of.__module__)).mkdir(parents=True, exist_ok=True)
    # In turn from each family, so that any stretch of the examples is a fair sample.
    _, *sensors = zip(
        *sorted((i / n, family, i) for family, n in families.items() for i in range(n)), strict=True
    )
    parts: list[Examples] = []
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for part in pool.map(partial(examples_of, folder), *sensors, chunksize=8):
            parts.append(part._replace(pixel=part.pixel + len(parts) * MOST_PIXELS))
            if len(parts) % 200 == 0:
                print(f"drew {len(parts):,} of {len(sensors[0]):,} sensors", flush=True)
    examples = jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)
    parts.clear()
    (run := folder / f"{world}-{code_digest(__name__)}").mkdir(exist_ok=True)
    with replacing(path) as draft, draft.open("wb") as stream:
        np.savez(stream, **train(examples, run, steps), probe=probe(world))
    print(f"wrote {path}")


if __name__ == "__main__":
    for name in sys.argv[2:] or WORLDS:
        main(Path(sys.argv[1]), name)
