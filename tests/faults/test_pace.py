"""As many calls at once as the server bears, and no more."""

import os
import random
import sys
from contextlib import closing
from statistics import mean

import pytest

from migrate.unibee.crew import Crew
from migrate.unibee.throttle import MOST_IN_FLIGHT, Throttle


def widths_against(latency_at, *, calls=3000, pace=None):
    """The last thousand."""
    pace, widths = pace or Throttle(1000), []
    for _ in range(calls):
        pace.answered("import", latency_at(pace.width))
        widths.append(pace.width)
    return widths[-1000:]


def test_a_distant_server_with_room_gets_many_calls_at_once():
    assert set(widths_against(lambda width: 0.3)) == {MOST_IN_FLIGHT}


@pytest.mark.parametrize("seed", range(5))
def test_uneven_latency_is_not_taken_for_a_queue(seed):
    dice = random.Random(seed)
    assert mean(widths_against(lambda width: 0.3 * dice.lognormvariate(0, 0.7), calls=6000)) > 60


@pytest.mark.parametrize("workers", [2, 8, 30])
def test_a_server_that_queues_gets_enough_to_be_busy_and_little_more_however_long_the_run(workers):
    widths = widths_against(lambda width: 0.1 * max(1, width / workers), calls=50_000)
    assert workers <= min(widths) <= max(widths) <= 1.5 * workers


def test_live_traffic_that_already_fills_the_server_is_slowed_by_half_at_most():
    live = 16
    assert max(widths_against(lambda width: 0.01 * (live + width), calls=50_000)) <= live / 2


def test_a_server_that_has_become_slower_for_reasons_of_its_own_is_filled_again():
    pace = Throttle(1000)
    widths_against(lambda width: 0.1, pace=pace)
    assert set(widths_against(lambda width: 0.3, calls=4000, pace=pace)) == {MOST_IN_FLIGHT}


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lets a thread choose its core")
def test_calls_share_one_core_and_the_caller_gets_its_own_back():
    before = os.sched_getaffinity(0)
    with closing(Crew(Throttle(1000))) as crew:
        used = crew.map(lambda _: os.sched_getaffinity(0), range(50))
    assert len(set().union(*used)) == 1
    assert os.sched_getaffinity(0) == before
