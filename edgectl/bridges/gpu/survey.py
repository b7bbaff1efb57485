"""What the nodes' retained reports say, for `doctor`. Nothing is published."""

from pydantic import ValidationError

from edgectl.bridges.reports import PointState
from edgectl.config.root import Config
from edgectl.mqtt.outputs.models import BridgePayload
from edgectl.mqtt.peer import hear_retained
from edgectl.system.text import counted

_CONNECT_SECONDS = 3.0
_MOST_POINTS = 20
_MOST_NAMED = 3


def survey_nodes(config: Config) -> tuple[list[PointState], list[str]]:
    """Only cards with a problem are listed, since a site may have thousands."""
    if not (config.power_caps or config.gpu):
        return [], []
    reports = _reports(config)
    if not reports:
        return [], []
    troubled = [
        PointState(node, point.device, point.problem)
        for node, report in reports.items()
        for point in report.points
        if point.problem
    ]
    offline = [node for node, report in reports.items() if report.state == "offline"]
    cards = sum(len(report.points) for report in reports.values() if report.state == "online")
    running = counted(len(reports) - len(offline), "node")
    notes = [f"`edgectl bridge gpu` runs on {running}, with {counted(cards, 'card')}."]
    if offline:
        names = ", ".join(offline[:_MOST_NAMED]) + ", …" * (len(offline) > _MOST_NAMED)
        notes.append(f"The GPU bridge is offline on {counted(len(offline), 'node')}: {names}.")
    if len(troubled) > _MOST_POINTS:
        notes.append(
            f"{len(troubled):,} cards have a problem; the first {_MOST_POINTS} are listed."
        )
    return troubled[:_MOST_POINTS], notes


def _reports(config: Config) -> dict[str, BridgePayload]:
    """By node, in the order of their names."""
    reports: dict[str, BridgePayload] = {}

    def receive(topic: str, payload: bytes, _: bool) -> None:
        try:
            reports[topic.rpartition("/")[2]] = BridgePayload.model_validate_json(payload)
        except ValidationError:
            return

    hear_retained(config, [f"{config.topic_prefix}bridge/gpu/+"], receive, _CONNECT_SECONDS)
    return dict(sorted(reports.copy().items()))
