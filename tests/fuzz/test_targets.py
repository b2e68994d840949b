"""A short, seeded round of what fuzz_parsers.py does at length."""

import random

import pytest

from support.fuzz_targets import TARGETS


@pytest.mark.parametrize("name", TARGETS)
def test_a_parser_keeps_its_promises_on_damaged_input(name):
    target, seeds = TARGETS[name]
    for seed in seeds:
        target(seed)
    chance = random.Random(0)
    for _ in range(500):
        data = bytearray(chance.choice(seeds))
        for _ in range(chance.randrange(4)):
            at = chance.randrange(len(data))
            data[at : at + chance.randrange(3)] = chance.choices(
                data + chance.randbytes(8), k=chance.randrange(4)
            )
        target(bytes(data))
