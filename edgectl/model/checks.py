"""How a reading compares with what a sound sensor or device would have shown."""

from edgectl.model import record


@record
class Check:
    """One test of one asset, or of the meter, at one moment."""

    subject: str  # an asset, or "meter"
    quantity: str  # what is tested, in an operator's words: "power", "temperature"
    unit: str
    measured: float
    expected_low: float | None  # None: there is no bound on this side
    expected_high: float | None
    evidence: float  # 0 for a subject that is seen to be sound; an alarm is raised at 1
    doubt: str | None = None  # why it is doubted, if it is. It reads after the subject's name.
