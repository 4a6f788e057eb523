"""A plain twin of the default model's habits: what it shows as the estimate of each reading."""

import math

import numpy as np

from streamkf.filters.core import FilterCore

DAY, NAN, INF = 86400, math.nan, math.inf
SENTINELS = {-127, -999, 65535}  # Those that the tests send.


class Codes:
    def __init__(self):
        self.low, self.high, self.moves, self.run = INF, -INF, 0, 0
        self.suspects = [[NAN, 0, 0] for _ in range(3)]  # Value, visits, readings that lasted.

    def find(self, y):
        return next((each for each in self.suspects if each[0] == y), None)

    def beyond(self, y, widths):
        width = max(self.high - self.low, 0.2 * max(-self.low, self.high))
        return max(self.low - y, y - self.high) > widths * width

    def well_known(self, y, s):
        is_lost_fix = y == 0 and abs(s.level) > 1e4 * s.wobble
        return y in SENTINELS or (self.moves >= 10 and s.level != 0 and (y == 85 or is_lost_fix))

    def is_code(self, y, s):
        if self.low > self.high:
            return y in SENTINELS
        if not self.beyond(y, 0.25):
            return False
        if y in SENTINELS and self.beyond(y, 3):
            return True
        if suspect := self.find(y):
            returns = suspect[1] + (y != s.last) >= 3
            return returns or self.beyond(y, 3) or self.well_known(y, s)
        return s.far(y - s.last) and self.well_known(y, s)

    def note(self, y, s, jumped):
        self.run = self.run + 1 if y == s.last else 1
        if self.run == 1 and not s.far(y - s.last) and (wobbled := self.find(s.last)):
            wobbled[:] = NAN, 0, 0
        if suspect := self.find(y):
            suspect[1] += self.run == 1
            suspect[2] += self.run >= 3
            may_be_load = y * s.level > 0 and y != 85
            if y not in SENTINELS and (suspect[2] >= 8 if may_be_load else self.run >= 1000):
                suspect[:] = NAN, 0, 0
        elif jumped and self.run == 1 and s.far(y - s.last) and self.beyond(y, 0.25):
            plausible = s.level == 0 or 0 <= y / s.level <= 2 or self.moves < 10
            plausible |= y * s.level > 0 and abs(s.level) < 20 * s.wobble
            if not plausible or self.well_known(y, s):
                min(self.suspects, key=lambda each: each[1])[:] = y, 1, 0

    def accept(self, y, moved, seconds):
        self.moves += moved
        if self.low <= y <= self.high or not (self.find(y) or y in SENTINELS or y == 85):
            pace = min(1 / 5000, seconds / (30 * DAY))
            self.low = y if y < self.low else self.low + pace * (y - self.low)
            self.high = y if y > self.high else self.high + pace * (y - self.high)


class Switches:
    def __init__(self):
        self.lasting, self.reach, self.start, self.size = 0.35, 0, 0, 0

    def follows(self, y, mean, jumped, rests):
        lasted = abs(y - self.start) > self.size / 2 > 0
        if lasted or 0 < self.size <= 1.25 * self.reach:
            self.lasting += 0.1 * (lasted - self.lasting)
        if lasted:
            self.reach = max(0.95 * self.reach, self.size)
        size = abs(y - mean)
        self.start, self.size = mean, size if jumped and not self.size else 0
        familiar = rests or size <= 1.25 * self.reach
        is_switch = size > 0.2 * max(abs(y), abs(mean))
        return jumped and familiar and (is_switch or lasted) and self.lasting > 0.5


class Floor:
    def __init__(self):
        self.value, self.rests = INF, 0

    def bound(self):
        return self.value if self.rests >= 10 else -INF

    def note(self, y, seconds):
        fading = min(1 / 200, 50 * seconds / (7 * DAY)) if self.rests >= 10 else 1 / 200
        self.rests += 1 if y == self.value else -10 if y < self.value else -fading
        self.rests = min(self.rests, 50)
        if self.rests < 0:
            self.value, self.rests = y, 1


class Counter:
    def __init__(self):
        self.rises = self.lulls = self.usual = self.largest = 0
        self.since_reset, self.held = INF, False

    def counts(self):
        return self.rises >= 30 and self.lulls >= 10

    def follows(self, y, s, wild, seconds):
        rise = y - (s.level if self.counts() else s.real)
        is_reset = 0 <= y < (y - rise) / 2
        resets = self.since_reset < 32 * DAY
        familiar = rise <= 3 * self.largest if rise >= 0 else is_reset and resets
        self.since_reset += seconds
        self.held = self.counts() and wild and not familiar and not (self.held and y >= s.real)
        if self.held or self.rises <= -1000:
            return False
        if y < 0 or rise < 0:
            self.since_reset = 0 if is_reset and self.rises > 5 else self.since_reset
            self.rises -= 5 if is_reset else 25
        elif rise >= 0:
            self.lulls += rise < self.usual / 2
            self.usual += 0.01 * (rise - self.usual)
            self.largest = max(0.9999 * self.largest, rise)
            self.rises = min(self.rises + (rise > 0), 200)
        return True


class Estimator:
    """Only the filters are the kernel's, with all its guesses turned off."""

    def __init__(self):
        self.filters = FilterCore(None, True)
        self.filters.rows.allow_guesses(0)
        self.forget()

    def forget(self):
        self.codes, self.switches, self.counter = Codes(), Switches(), Counter()
        self.floor, self.ceiling = Floor(), Floor()
        self.last = self.real = self.earlier = self.level = self.time = NAN
        self.wobble = 0

    def far(self, move):
        return abs(move) > 8 * self.wobble

    def update(self, y, t):
        """The estimate and the status. A code has no estimate here."""
        is_code = self.codes.is_code(y, self)
        e = self.filters.update(np.zeros(1, int), [NAN if is_code else y], t, None).shaped(())
        if is_code:
            self.codes.note(y, self, True)
            self.last = y
            return NAN, "outlier"
        if np.isnan(e.noise) and not math.isnan(self.real):
            self.forget()
        mean, status = float(e.mean), str(e.status)
        seconds, self.time = 1 if math.isnan(self.time) else t - self.time, t
        wild = status == "outlier"
        jumped = wild or (self.wobble > 0 and self.far(y - mean))
        self.codes.note(y, self, jumped)
        rests = y in (self.floor.bound(), -self.ceiling.bound())
        switched = self.switches.follows(y, mean, jumped, rests)
        switched &= rests or not (y < self.codes.low > 0 or y > self.codes.high < 0)
        counted = self.counter.follows(y, self, wild, seconds)
        followed = y if switched else None
        if self.counter.counts():
            followed = y if counted else self.level
        if wild and followed == y:
            status = "ok"
        if status != "outlier":
            self.codes.accept(y, not jumped and y != self.real, seconds)
        if status == "ok":
            self.floor.note(y, seconds)
            self.ceiling.note(-y, seconds)
        believed = self.level if status == "outlier" else y
        floor, ceiling = self.floor.bound(), -self.ceiling.bound()
        room = (self.codes.high - self.codes.low) / 4
        low = min(floor, believed) if room > 0 and floor <= self.codes.low + room else -INF
        high = max(ceiling, believed) if room > 0 and ceiling >= self.codes.high - room else INF
        self.level = min(max(mean, low), high) if followed is None else followed

        move = min(abs(y - self.earlier), abs(y - self.real))
        if move > 0:
            self.wobble += (min(move, 3 * self.wobble) - self.wobble) / 32 if self.wobble else move
        self.earlier, self.real, self.last = self.real, y, y
        return self.level, status
