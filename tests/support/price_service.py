"""A price service on loopback, and answers in the services' own forms."""

import io
import threading
import zipfile
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

TOKEN = "0f3c-secret-token"


class PriceService:
    """`answer(path, query)` gives a body, or a status and a body."""

    def __init__(self):
        self.requests, self.answer = [], lambda *_: (404, "")
        service = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                url = urlsplit(self.path)
                service.requests.append(
                    (url.path, query := dict(parse_qsl(url.query)), self.headers)
                )
                answer = service.answer(url.path, query)
                status, body = answer if isinstance(answer, tuple) else (200, answer)
                self.send_response(status)
                self.send_header("Retry-After", "1")
                self.end_headers()
                self.wfile.write(body if isinstance(body, bytes) else body.encode())

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()

    def table(self, folder, provider="entsoe", area="FR"):
        (folder / "token").write_text(f"{TOKEN}\n")
        table = f'[price_feed]\nprovider = "{provider}"\narea = "{area}"'
        return f'{table}\ntoken_file = "{folder}/token"\nurl = "{self.url}"\n'


def zipped(name, text):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr(name, text)
    return data.getvalue()


def time_series(start, prices, minutes=60, sequence=None):
    """A price of None is left out, as one that repeats the last."""
    start, end = (
        datetime.fromtimestamp(t, UTC) for t in (start, start + 60 * minutes * len(prices))
    )
    place = "classificationSequence_AttributeInstanceComponent.position"
    points = "".join(
        f"<Point><position>{n}</position><price.amount>{price}</price.amount></Point>"
        for n, price in enumerate(prices, 1)
        if price is not None
    )
    return (
        "<TimeSeries><currency_Unit.name>EUR</currency_Unit.name><curveType>A03</curveType>"
        + f"<{place}>{sequence}</{place}>" * bool(sequence)
        + f"<Period><timeInterval><start>{start:%Y-%m-%dT%H:%MZ}</start>"
        f"<end>{end:%Y-%m-%dT%H:%MZ}</end>"
        f"</timeInterval><resolution>PT{minutes}M</resolution>{points}</Period></TimeSeries>"
    )


def market_document(*series):
    return (
        f'<Publication_MarketDocument xmlns="urn:x">{"".join(series)}</Publication_MarketDocument>'
    )


def acknowledgement(text):
    name = "Acknowledgement_MarketDocument"
    return f'<{name} xmlns="urn:x"><Reason><code>999</code><text>{text}</text></Reason></{name}>'
