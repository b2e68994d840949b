"""The genetic algorithm of Park and Hwang (2012), on genes between 0 and 1."""

from collections.abc import Callable, Iterator

import numpy as np

from surfwave.arrays import Flags, Floats

BITS = 7
MUTATION = 0.01
# Individuals are unlike when their genes differ by this much on average; two random ones differ by 0.41.
UNLIKE = 0.3


def evolve(
    misfit: Callable[[Floats], Floats],
    genes: int,
    population: int,
    generations: int,
    rng: np.random.Generator,
) -> Iterator[tuple[Floats, Floats]]:
    """Yield each generation's genes [individual, gene] and their misfits.

    Parents are drawn inversely to their misfit and crossed at one point; bits mutate; the best one is kept.
    """
    chromosomes = rng.random((population, genes * BITS)) < 0.5
    for _ in range(generations):
        values = _decode(chromosomes)
        misfits = misfit(values)
        yield values, misfits
        chromosomes = _breed(chromosomes, misfits, rng)


def diverse_best(genes: Floats, misfits: Floats, count: int) -> Floats:
    """The best individual, then the best that is unlike it, and so on."""
    chosen: list[Floats] = []
    left = genes[np.argsort(misfits, kind="stable")]
    while len(left) and len(chosen) < count:
        chosen.append(left[0])
        left = left[np.sqrt(np.mean((left - left[0]) ** 2, axis=1)) > UNLIKE]
    return np.array(chosen)


def _decode(chromosomes: Flags) -> Floats:
    """Genes are in the reflected binary code, in which neighbouring values differ by one bit."""
    bits = np.logical_xor.accumulate(chromosomes.reshape(len(chromosomes), -1, BITS), axis=2)
    values: Floats = bits @ (2.0 ** np.arange(BITS)[::-1] / (2**BITS - 1))
    return values


def _breed(chromosomes: Flags, misfits: Floats, rng: np.random.Generator) -> Flags:
    population, length = chromosomes.shape
    wheel = np.cumsum(1 / np.maximum(misfits, 1e-12))
    mothers, fathers = chromosomes[np.searchsorted(wheel, wheel[-1] * rng.random((2, population)))]
    before_cut = np.arange(length) < rng.integers(1, length, (population, 1))
    children: Flags = np.where(before_cut, mothers, fathers) ^ (rng.random(chromosomes.shape) < MUTATION)
    children[0] = chromosomes[misfits.argmin()]
    return children
