import pytest
from fuzz_seeds import SEEDS
from fuzz_targets import TARGETS

# Inputs on which the fuzzer once made a target fail.
FINDS = {
    "table": [
        b"2\xef\xbb\xbf;Eser;Date;\xef\xbb\xbfT1ime;\r\n1;Zo\xeb;13.01.2024;10a title\n"
        b"sequen:0half5;\r\n;;/;\r\n2;b;1.2.20eq\ren:0;"
    ]
}


@pytest.mark.parametrize("name", TARGETS)
def test_seeds_and_past_finds_pass(name):
    for data in [*SEEDS[name], *FINDS.get(name, [])]:
        TARGETS[name](data)
