"""Real brokers and real processes, ended with the test that asked for them."""

from contextlib import ExitStack
from itertools import count
from types import SimpleNamespace

import pytest

from tests.support.brokers import MOSQUITTO, Listener, Mosquitto
from tests.support.processes import Process


@pytest.fixture
def mosquitto(tmp_path):
    if not MOSQUITTO:
        pytest.skip("Mosquitto is not installed")
    with Mosquitto(tmp_path / "mosquitto") as broker:
        yield broker


@pytest.fixture
def embedded():
    from edgectl.simulator.demo.broker import embedded_broker

    with embedded_broker() as port:
        yield SimpleNamespace(port=port)


@pytest.fixture(params=["embedded", "mosquitto"])
def broker(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def listen():
    """`listen(port, topic="#")` gives a connected Listener."""
    with ExitStack() as stack:
        yield lambda *arguments, **options: stack.enter_context(Listener(*arguments, **options))


@pytest.fixture
def spawn(tmp_path):
    """`spawn("run", "--config", path)` starts edgectl. A failed test shows what it wrote."""
    numbers = count()
    with ExitStack() as stack:

        def start(*arguments, **options):
            process = Process(tmp_path / f"process-{next(numbers)}.log", *arguments, **options)
            stack.callback(lambda: print(process.output[-8000:]))
            return stack.enter_context(process)

        yield start
