"""What the streams that follow one rule share."""

import math
from dataclasses import replace
from functools import cached_property

from streamkf.engine.foresight import Foresight
from streamkf.engine.rules import Bounds, Derived, Rule
from streamkf.kernel._native import StreamGroup
from streamkf.models.auto import Auto
from streamkf.models.base import WARMUP_READINGS, Stepped
from streamkf.storage.layout import Layout

FILTER = "filter"  # The section that is a stream's row in the kernel.


class Group:
    """The filters of the streams that follow one rule, and the plan of their other state."""

    def __init__(self, rule: Rule, derived: Derived | None = None) -> None:
        self.rule, model, sources = rule, rule.model, derived.sources if derived else ()
        robust = rule.robust and rule.bayes_threshold is None and rule.member is None
        self.core = core = rule.new_core(robust)
        self.is_python = isinstance(model, Stepped)
        is_raw = not (derived or rule.counter or rule.turn)
        self.guesses_angle = rule.guesses and is_raw and "angle" not in rule.unguessed
        self.native = StreamGroup(
            None if self.is_python else core.rows,
            **(rule.bounds or Bounds())._asdict(),
            has_limits=rule.bounds is not None,
            warmup_readings=WARMUP_READINGS,
            seconds_between_false_alarms=rule.seconds_between_false_alarms,
            bayes_threshold=rule.bayes_threshold or 0.0,
            silence_seconds=math.nan if rule.silence_seconds is None else rule.silence_seconds,
            expire_seconds=rule.expire_seconds,
            scored=model._scored,
            has_profile=isinstance(model, Auto),
            counter=rule.counter,
            turn=rule.turn,
            inputs=rule.inputs,
            member=-1 if rule.member is None else rule.member,
            sensors=len(sources) if derived and derived.fuses else 0,
            valid_low=rule.valid[0],
            valid_high=rule.valid[1],
            ignored=rule.ignored,
            guesses_angle=self.guesses_angle,
            guesses_switches=rule.guesses and "switches" not in rule.unguessed,
            can_forecast=rule.can_forecast,
            horizons=[seconds for _, seconds in rule.foresight.horizons],
            time_to_limit=rule.foresight.time_to_limit,
        )
        # A derived or a Python stream is concluded later than its readings' turn.
        self.has_peers = self.native.has_detector and not (derived or self.is_python)
        # The named parts of a stream's numbers: each one's layout, and what a new stream has.
        self.sections = {FILTER: (core.layout, core.rows.initial)}
        for name, (fields, initial) in self.native.sections.items():
            self.sections[name] = Layout(fields), initial
        # What a saved stream must have had, for what it has learnt to hold here.
        self.state_key = (repr(model), rule.counter, rule.turn, sources)
        self.is_derived, self.is_of_stated_counters = derived is not None, False
        self._free: list[int] = []

    @cached_property
    def for_by_products(self) -> "Group":
        """The group of its streams' smoothed copies and states, which have no filter at work."""
        return Group(replace(self.rule, foresight=Foresight(), states=()))

    @cached_property
    def for_counters(self) -> "Group":
        """The group of the streams that their source calls counters. A setting overrules that."""
        rule = self.rule
        if rule.counter or rule.turn or "counter" in rule.unguessed:
            return self
        group = Group(replace(rule, counter=True))
        group.is_of_stated_counters = True
        return group

    def new_row(self) -> int:
        row = self._free.pop() if self._free else len(self.core.rows)
        self.core.rows.reset(row)
        return row

    def free_row(self, row: int) -> None:
        self._free.append(row)
