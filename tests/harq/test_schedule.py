import numpy as np
import pytest

from harqcomb import Settings
from harqcomb.harq.tx.schedule import Schedule

ACKS = [[1, 0], [0, 0], [0, 1], [0, 0], [0, 0]]


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ({}, [[0, 0], [0, 1], [1, 2], [2, 0], [0, 1]]),
        ({"bundling": True}, [[0, 0], [1, 1], [2, 2], [0, 0], [1, 1]]),
        ({"blanking": True}, [[0, 0], [-1, 1], [-1, 2], [0, 0], [1, 1]]),
        ({"restart": 3}, [[0, 0], [0, 1], [1, 2], [0, 0], [1, 1]]),
    ],
)
def test_rounds_follow_the_acknowledgements(rule, expected):
    schedule, sent = Schedule(Settings(rounds=3, **rule), groups=1), []
    for acks in ACKS:
        schedule.start(schedule.vacant())
        sent.append(schedule.rounds[0].tolist())
        schedule.settle(np.array([acks], bool))
    assert sent == expected
