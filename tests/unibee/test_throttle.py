"""As many calls at once as the server bears, and no more."""

import random
import threading
import time
from itertools import pairwise
from statistics import mean

import pytest

from benchmarks.company import Company
from migrate.unibee.concurrency_limit import MOST_IN_FLIGHT, ConcurrencyLimit
from tests.support.export import NOW
from tests.support.simulated_servers import limits_against


def roomy(in_flight):
    return 0.3


def queueing(workers):
    return lambda in_flight: 0.1 * max(1, in_flight / workers)


def test_a_distant_server_with_room_gets_many_calls_at_once():
    assert set(limits_against(roomy)[300:]) == {MOST_IN_FLIGHT}


@pytest.mark.parametrize(("spread", "kinds", "least_filled"), [(0.4, 2, 20), (0.4, 14, 19), (0.7, 2, 17)])
def test_uneven_latency_is_seldom_taken_for_a_queue(spread, kinds, least_filled):
    def last_limit(dice):
        mix = dice.choices(range(kinds), range(1, kinds + 1), k=4000)
        return limits_against(lambda in_flight: 0.3 * dice.lognormvariate(0, spread), calls=4000, kinds=mix)[-1]

    assert sum(last_limit(random.Random(seed)) > 60 for seed in range(20)) >= least_filled


@pytest.mark.parametrize("workers", [2, 8, 30])
def test_a_server_that_queues_gets_enough_to_be_busy_and_little_more_however_long_the_run(workers):
    limits = limits_against(queueing(workers), calls=30_000)
    assert workers <= min(limits[500:]) <= max(limits[500:]) <= 1.5 * workers + 1
    assert max(limits) <= 3 * workers


def test_live_traffic_that_already_fills_the_server_is_slowed_by_half_at_most():
    live = 16
    limits = limits_against(lambda in_flight: 0.01 * (live + in_flight), calls=30_000)
    assert max(live + each for each in limits[500:]) <= 1.5 * (live + 2) + 1


def test_the_pace_of_a_new_kind_of_call_is_not_learnt_from_a_server_that_is_already_crowded():
    limit = ConcurrencyLimit()
    assert limits_against(roomy, limit=limit, kinds=["lookup"])[-1] == MOST_IN_FLIGHT
    assert max(limits_against(queueing(2), limit=limit, kinds=["page"])[300:]) <= 4


def test_a_costly_kind_of_call_that_comes_late_and_seldom_is_watched_too():
    limit = ConcurrencyLimit()
    limits_against(roomy, calls=30, limit=limit)
    for number in range(6000):
        costly = number % 3 == 0
        limit.answered("update" if costly else "import", 0.3 * max(1, limit.current / 6) if costly else 0.3)
    assert limit.current <= 16


def test_batches_of_two_kinds_of_read_in_turn_go_back_to_two_calls_only_once():
    limit, limits = ConcurrencyLimit(), []
    for _ in range(10):
        limits += limits_against(roomy, calls=900, limit=limit, kinds=["lookup"])
        limits += limits_against(roomy, calls=120, limit=limit, kinds=["subscriptions"])
    assert sum(before > after == 2 for before, after in pairwise(limits)) <= 1


@pytest.mark.parametrize(("calls_before", "factor"), [(12, 1.4), (3000, 3)])
def test_a_server_that_has_become_slower_for_reasons_of_its_own_is_filled_again(calls_before, factor):
    limit = ConcurrencyLimit()
    limits_against(roomy, calls=calls_before, limit=limit)
    assert limits_against(lambda in_flight: 0.3 * factor, calls=10_000, limit=limit)[-1] == MOST_IN_FLIGHT


@pytest.mark.parametrize("slots", [2, 6, 20, 50])
def test_a_gateway_that_takes_only_so_many_calls_is_kept_busy_and_seldom_has_to_refuse(slots):
    failures = []
    limits = limits_against(roomy, calls=12_000, slots=slots, failures=failures)
    assert len(failures) < 0.03 * len(limits)
    assert mean(limits) > 0.75 * slots


@pytest.mark.parametrize("seed", range(5))
def test_faults_that_strike_by_chance_are_not_taken_for_too_many_calls(seed):
    dice = random.Random(seed)
    assert mean(limits_against(lambda in_flight: None if dice.random() < 0.04 else 0.3, calls=6000)) > 80


@pytest.mark.parametrize("failures", range(50, 700, 100))
def test_an_outage_of_any_length_gets_fewer_calls_and_the_server_is_soon_filled_again(failures):
    limit = ConcurrencyLimit()
    limits_against(roomy, limit=limit)
    assert limits_against(lambda in_flight: None, calls=failures, limit=limit)[-1] < MOST_IN_FLIGHT
    assert limits_against(roomy, calls=2000, limit=limit)[-1] == MOST_IN_FLIGHT


class Crowd:
    """Notes how many of the sandbox's calls are under way as each arrives."""

    def __init__(self, sandbox, latency_s):
        self.met, self._now, self._lock, self._latency_s = [], 0, threading.Lock(), latency_s
        sandbox.on_call = self._on_call

    def _on_call(self, route, body, phase):
        if phase == "before":
            with self._lock:
                self._now += 1
                self.met.append((route, self._now))
            time.sleep(self._latency_s)
            with self._lock:
                self._now -= 1


def test_sending_starts_with_two_calls_however_many_reads_the_server_bore(migrate, sandbox, tmp_path):
    files = Company(60, "plain", today=NOW).write(tmp_path)
    migrate.create_plans(files)
    migrate.run(files, "--limit", 40)
    migrate.lose_ledger()
    crowd = Crowd(sandbox, latency_s=0.05)
    assert migrate.run(files).code == 0
    sending = [at_once for route, at_once in crowd.met if "import" in route or route == "payment/method_get"]
    assert max(sending[:3]) <= 2 < max(sending)
