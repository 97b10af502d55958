from contextlib import closing

from migrate.unibee.job_pool import JobPool
from migrate.unibee.throttle import Throttle


def most_under_way(count, **limit):
    """Runs jobs that each wait once, as a handover does after a switch."""
    events = []

    def job():
        events.append(1)
        yield 0.1
        events.append(-1)

    with closing(JobPool(Throttle(1000))) as pool:
        pool.run((job() for _ in range(count)), **limit)
    assert len(events) == 2 * count
    return max(sum(events[:end]) for end in range(len(events)))


def test_a_waiting_job_counts_against_the_most_at_once():
    assert most_under_way(12, most_at_once=3) <= 3


def test_a_waiting_job_leaves_its_thread_to_another():
    assert most_under_way(12) > Throttle(1000).concurrency
