"""Picks a value out of a JSON document by JMESPath."""

from typing import Any

import jmespath
from jmespath import exceptions, functions

from edgectl.mqtt.telemetry.refusals import Reason, Refusal

ABSENT: Any = object()  # unlike null, this is no word on the value


class _Functions(functions.Functions):  # type: ignore[misc]
    @functions.signature({"types": ["array-number"]})  # type: ignore[untyped-decorator]
    def _func_sum(self, numbers: list[float]) -> float | None:
        """JMESPath's sum of nothing is zero, but missing is never zero."""
        return sum(numbers) if numbers else None


_OPTIONS = jmespath.Options(custom_functions=_Functions())


class JsonPath:
    def __init__(self, expression: str | None) -> None:
        self._compiled = jmespath.compile(expression or "@")
        self._keys = _plain_keys(self._compiled.parsed)

    def find(self, document: Any) -> Any:
        """Only a path of plain keys tells `ABSENT` from null; it is also much the quicker."""
        if self._keys is None:
            return self._search(document)
        for key in self._keys:
            if document is None:
                return None
            if not isinstance(document, dict) or key not in document:
                return ABSENT
            document = document[key]
        return document

    def _search(self, document: Any) -> Any:
        try:
            return self._compiled.search(document, _OPTIONS)
        except (exceptions.JMESPathError, TypeError, ValueError, OverflowError) as error:
            cause = f"the path does not fit the message ({type(error).__name__})"
            raise Refusal(Reason.MISTYPED, cause) from None


def _plain_keys(node: dict[str, Any]) -> list[str] | None:
    if node["type"] == "current":
        return []
    fields = node["children"] if node["type"] == "subexpression" else [node]
    return [f["value"] for f in fields] if all(f["type"] == "field" for f in fields) else None
