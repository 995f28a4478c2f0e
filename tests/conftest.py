import gc
import logging.handlers

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_collection_finish():
    # The garbage collector would walk through all imported libraries again and again.
    gc.freeze()


@pytest.fixture
def fallbacks(caplog):
    """The list of solves that a kernel has left to NumPy so far."""
    caplog.set_level("DEBUG", "sklearn_bilevel")
    handler = logging.handlers.BufferingHandler(10**6)
    # The records of a higher level name the methods that were chosen.
    handler.addFilter(lambda record: record.levelno == logging.DEBUG)
    logging.getLogger("sklearn_bilevel").addHandler(handler)
    yield handler.buffer
    logging.getLogger("sklearn_bilevel").removeHandler(handler)
