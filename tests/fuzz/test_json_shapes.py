"""Valid JSON of any shape, which a fuzzer that changes bytes seldom reaches."""

import json
import random

import fuzz_targets

KEY_SETS = [
    ["seq", "user", "time"],
    ["seq", "user", "date", "time"],
    ["type_event", "time_since_start"],
    ["seq_idx", "type_event", "time_since_start"],
    ["columns", "data"],
    *(["train"], ["train", "test"], ["data"], ["0", "1"], ["0"], ["id"], ["$date"], []),
]
LEAVES = [0, 1, 2.5, -1, 1e308, "seq", "user", "time", "", "2024-01-31", "10:05", None, True, "\ud800"]


def random_value(draw, depth, kind=None):
    kind = kind or draw.choice(["leaf", "list", "object"])
    if kind == "leaf" or depth == 0:
        return draw.choice(LEAVES)
    inner = draw.choice(["leaf", "leaf", "list", "list", "object", None])
    if kind == "list":
        return [random_value(draw, depth - 1, inner) for _ in range(draw.randrange(4))]
    return {key: random_value(draw, depth - 1, inner) for key in draw.choice(KEY_SETS)}


def check_random_file(draw):
    values = [
        random_value(draw, 4, draw.choice(["list", "object", "object"])) for _ in draw.choice(["a", "ab"])
    ]
    options = bytes([draw.choice([0, 1, 2, 3, 34])])
    fuzz_targets.json(options + "\n".join(map(json.dumps, values)).encode())


def test_any_json_gives_valid_events_or_our_error():
    draw = random.Random(0)
    for _ in range(200):
        check_random_file(draw)
