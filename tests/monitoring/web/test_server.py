import json
import socket
from contextlib import ExitStack

import pytest

from edgectl.monitoring.web.server import serve
from edgectl.system.errors import InputError
from tests.support.sites import demo_site


def test_healthz_is_good_only_while_ticks_complete_on_a_broker(served):
    site = served()
    assert site.ask("/healthz").status == 200
    assert json.loads(site.ask("/healthz").text)["mode"] == "optimising"
    site.change(ticking=False)
    assert site.ask("/healthz").status == 503
    site.change(ticking=True, connected=False)
    assert site.ask("/healthz").status == 503


def test_it_is_read_only_and_serves_nothing_but_its_own_files(served):
    site = served()
    assert [site.ask("/", method).status for method in ("POST", "PUT", "DELETE")] == [405] * 3
    for path in ("/static/../server.py", "/static/%2e%2e/server.py", "/static/", "/state.db"):
        assert site.ask(path).status == 404
    head = site.ask("/", "HEAD")
    assert (head.status, head.text) == (200, "")
    assert "default-src 'none'" in head.getheader("Content-Security-Policy")


def test_on_loopback_it_answers_only_to_this_machine_s_names(served):
    site = served()
    for host in ("localhost", "LOCALHOST:9000", "127.0.0.1:80", "[::1]:8080"):
        assert site.ask("/view.json", Host=host).status == 200
    for host in ("other.example", "localhost.example", "127.0.0.1.example", "[", ""):
        assert site.ask("/view.json", Host=host).status == 403


def test_slow_clients_hold_up_no_other(served):
    site = served()
    unfinished = b"GET / HTTP/1.1\r\nHost: loc"
    unread = b"GET /static/vendor/uPlot.iife.min.js HTTP/1.1\r\nHost: localhost\r\n\r\n" * 20
    with ExitStack() as stack:
        for request in [unfinished] * 20 + [unread] * 6:
            client = stack.enter_context(socket.socket())
            client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            client.connect(("127.0.0.1", site.port))
            client.sendall(request)
        assert site.ask("/healthz").status == 200


def test_an_oversized_request_is_refused(served):
    assert served().ask("/", Cookie="x" * 17_000).status == 431


def test_a_taken_port_is_explained():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        config = demo_site(http={"port": taken.getsockname()[1]})
        with pytest.raises(InputError, match=r"http\.port"), serve(config, lambda: None):
            pass
