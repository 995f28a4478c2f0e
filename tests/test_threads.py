"""Jobs that take turns on threads."""

import threading

import pytest

from sklearn_bilevel._threads import take_turns, threads


@pytest.mark.parametrize("n_jobs", [1, 2, 8])
def test_each_job_gets_its_steps_and_never_two_at_once(n_jobs):
    lengths = [1, 40, 3, 200, 7]
    counts, locks = [0] * len(lengths), [threading.Lock() for _ in lengths]

    def step(job):
        assert locks[job].acquire(blocking=False)
        counts[job] += 1
        is_done = counts[job] == lengths[job]
        locks[job].release()
        return is_done

    with threads(n_jobs) as map_splits:
        take_turns(map_splits, step, len(lengths))
    assert counts == lengths


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_an_error_in_one_job_reaches_the_caller(n_jobs):
    def step(job):
        if job == 3:
            raise MemoryError
        return True

    with threads(n_jobs) as map_splits, pytest.raises(MemoryError):
        take_turns(map_splits, step, 5)
