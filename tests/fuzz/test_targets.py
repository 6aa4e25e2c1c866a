import pytest
from fuzz_targets import SEEDS, TARGETS

# Inputs on which the fuzzer once made a target fail.
FINDS = {}


@pytest.mark.parametrize("name", TARGETS)
def test_seeds_and_past_finds_pass(name):
    for data in [*SEEDS[TARGETS[name]], *FINDS.get(name, [])]:
        TARGETS[name](data)
