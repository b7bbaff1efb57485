"""docs/explaining.md keeps up with the public names."""

from pathlib import Path

from edgectl.model.decision import Limit
from edgectl.monitoring.explanation import limit_name
from edgectl.monitoring.status import Status

PAGE = (Path(__file__).parents[2] / "docs" / "explaining.md").read_text()


def test_every_limit_and_every_field_of_status_is_documented():
    names = [*map(limit_name, Limit), *Status.model_fields]
    assert [name for name in names if f"`{name}`" not in PAGE] == []
