"""What every table of the configuration has in common."""

from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field


class Section(BaseModel):
    """A misspelt key is an error, and so is a number that is not finite."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


def _one_topic_level(name: str) -> str:
    if not name.strip() or not name.isprintable() or any(mark in name for mark in "/+#"):
        raise ValueError("should be printable text without / + or #, since it is part of a topic")
    return name


Name = Annotated[str, Field(max_length=128), AfterValidator(_one_topic_level)]
Number = Annotated[float, Field(strict=True, ge=-1e9, le=1e9)]
Positive = Annotated[float, Field(strict=True, gt=0, le=1e9)]
NonNegative = Annotated[float, Field(strict=True, ge=0, le=1e9)]
