"""Adds a lesson from the site's past to the state of a daemon that is not running."""

from dataclasses import replace
from datetime import timedelta

from edgectl.config.root import Config
from edgectl.config.site import Site
from edgectl.control.estimation.history import filled
from edgectl.control.policies.peaks import KEPT_DAYS
from edgectl.control.state import State, cautious_feedback
from edgectl.daemon.orders import Orders
from edgectl.model.state import History
from edgectl.model.times import DAY
from edgectl.model.trace import Lesson
from edgectl.store.archive import Archive
from edgectl.store.store import open_store
from edgectl.system.errors import InputError
from edgectl.system.text import counted


def teach(config: Config, lesson: Lesson, now: float) -> None:
    lesson = replace(lesson, history=_brought_forward(config, lesson.history, now))
    with open_store(config.state, (State, Orders)) as store:
        with Archive(store.directory) as archive:
            state = archive.recall(State) or State(feedback=cautious_feedback(config))
        store.remember(_with_lesson(state, lesson))
        if store.problem:
            raise InputError(store.problem)


def _brought_forward(site: Site, history: History, now: float) -> History:
    """By whole days of the site's clock, since a utility's file is seldom up to date."""
    days = max(int((now - history.end) // DAY), 0)
    if days > KEPT_DAYS:
        raise InputError(
            f"the files end {counted(days, 'day')} ago. After {KEPT_DAYS} days the site's load may "
            "have changed, and a wrong usual day can set a peak. Give newer ones"
        )
    end = (site.local(history.end) + timedelta(days)).timestamp()
    if end > now:  # the clocks have gone back since
        end = (site.local(history.end) + timedelta(max(days - 1, 0))).timestamp()
    return replace(history, end=end // history.step_seconds * history.step_seconds)


def _with_lesson(state: State, lesson: Lesson) -> State:
    """What the daemon has seen itself stays. Until it has decided, a lesson replaces the last."""
    if state.extremes is None:
        return replace(state, history=lesson.history, daily_caps_kw=lesson.daily_caps_kw)
    caps_kw = dict(state.daily_caps_kw)
    for charge, taught_kw in lesson.daily_caps_kw.items():
        own_kw = caps_kw.get(charge, ())
        caps_kw[charge] = (*taught_kw[: max(len(taught_kw) - len(own_kw), 0)], *own_kw)
    return replace(state, history=filled(state.history, lesson.history), daily_caps_kw=caps_kw)
