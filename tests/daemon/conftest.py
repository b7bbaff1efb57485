from contextlib import closing

import pytest

from tests.support.gateways import Feeder, Gateway, Supervisor


@pytest.fixture
def gateway_on(tmp_path, listen, spawn):
    """`gateway_on(broker)` gives a Gateway whose devices are reporting. It is not yet started."""
    with closing(Supervisor()) as supervisor:
        feeders = []

        def build(broker, **login):
            listener = listen(broker.port, **login)
            gateway = Gateway(tmp_path, broker, listener, spawn, supervisor)
            feeders.append(Feeder(listener).__enter__())
            gateway.devices = feeders[-1].values
            return gateway

        yield build
        for feeder in feeders:
            feeder.__exit__()


@pytest.fixture
def gateway(gateway_on, mosquitto):
    return gateway_on(mosquitto)
