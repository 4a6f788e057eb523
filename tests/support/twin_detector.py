"""The detector in plain Python, for timed streams. It shares no code with monitor/native.

It keeps every block as a dictionary, in double precision, and gives only the names of its findings.
"""

import math
import statistics
from collections import defaultdict

HOUR, DAY, MONTH, INF = 3600.0, 86400.0, 30 * 86400.0, math.inf
LEVELS = "reading", "quick", "slow"
# Spreads, the least share, the sd at which a level is rare, and whether it waits for eight days.
MARGINS = {
    "reading": (1.4, 0.08, 6.5, False),
    "quick": (1.4, 0.04, 5, False),
    "slow": (1.05, 0.04, 5, False),
    "jump": (1.4, 0.12, None, True),
    "profile": (2.1, 0.04, None, True),
    "peers": (1.4, 0.02, None, True),
    "running": (1.4, 0.5, None, False),
    "resting": (1.4, 1.5, None, False),
    "roughness": (1.4, 0.3, None, False),
    "unchanged": (1.4, 1.5, None, False),
}
SIZED = *LEVELS, "jump", "profile", "peers"
# A feature is a name and a side.
FEATURES = [(name, side) for name in MARGINS for side in ((1, -1) if name in SIZED else (1,))]
ERROR = "error", 1
RANKS = "- spike profile drift shift noise peers more long stuck never stopped".split()


def clip(x, low, high):
    return max(low, min(x, high))


class Bars:
    def __init__(self):
        self.blocks, self.open, self.peaks, self.accidents = [], {}, {}, {}
        self.bar, self.far, self.record = (defaultdict(lambda: INF) for _ in range(3))
        self.usual = defaultdict(lambda: math.nan)
        self.start = self.length = self.readings = 0

    def note(self, values):
        self.readings += 1
        for feature, value in values.items():
            self.peaks[feature] = max(value, self.peaks.get(feature, -INF))

    def take_peaks(self, is_adopted):
        for feature, peak in self.peaks.items():
            lesson = peak
            if peak > self.far[feature]:
                is_spell = feature[0] in ("running", "resting", "unchanged")
                allowed = (self.record if is_spell else self.far)[feature]
                if not is_adopted:
                    lesson = min(peak, max(allowed, self.accidents.get(feature, -INF)))
                self.accidents[feature] = peak
            self.open[feature] = max(lesson, self.open.get(feature, -INF))
        self.peaks = {}

    def end_block(self, is_adopted, stream):
        self.take_peaks(is_adopted)
        if not self.blocks:
            self.length = min(8 * DAY * 2.0 ** round(math.log2(stream.age / (8 * DAY))), 8 * DAY)
        self.blocks.append(self.open)
        self.open, self.start, self.readings = {}, stream.age, 0
        self.set(stream)
        if len(self.blocks) == 16 and self.length == 8 * DAY:
            del self.blocks[0]
        elif len(self.blocks) == 16:
            pairs = zip(self.blocks[::2], self.blocks[1::2], strict=True)
            self.blocks = [
                {f: max(a.get(f, -INF), b.get(f, -INF)) for f in a | b} for a, b in pairs
            ]
            self.length *= 2

    def set(self, stream):
        age = clip(
            stream.age, min(20 * stream.count, 6 * HOUR), min(HOUR * stream.count, 128 * DAY)
        )
        patience = math.sqrt(stream.seconds_between_false_alarms / MONTH)
        caution, spread = patience * (MONTH / age) ** 0.16, {}
        for feature in *FEATURES, ERROR:
            own = sorted(block[feature] for block in self.blocks if feature in block)
            half, highest = (len(own) + 1) // 2, max([*own, self.open.get(feature, -INF)])
            self.record[feature] = highest if len(own) >= 6 or feature == ERROR else INF
            self.usual[feature] = statistics.median(own) if own else math.nan
            spread[feature] = (
                statistics.mean(own[-half:]) - statistics.mean(own[:half]) if own else 0
            )
        for name, side in FEATURES:
            (spreads, share, rare_sd, waits), record = MARGINS[name], self.record[name, side]
            level = "reading" if name == "reading" else "quick"
            swing = self.usual[level, 1] + self.usual[level, -1]
            share += 20 / stream.count if name in ("reading", "quick") else 0
            least = share * ((swing if swing > 0 else 0) if name in SIZED else record)
            bar = self.far[name, side] = record + caution * (spreads * spread[name, side] + least)
            if rare_sd and not stream.is_counter:
                mean, variance = stream.moments[name]
                rare = side * mean + caution * rare_sd * math.sqrt(variance)
                bar = min(bar, max(record + least, rare))
            self.bar[name, side] = INF if waits and stream.age < 8 * DAY else bar
        record = self.record[ERROR]
        heavy = record + patience * 6 * max(record - math.log(3), 0)
        self.bar[ERROR] = self.far[ERROR] = max(heavy, math.log(3 + 9 * patience))

    def passed_by(self, values, flicker):
        passed = {f for f, value in values.items() if value > self.bar[f]}
        passed -= {f for f in passed if f[0] in SIZED and values[f] <= self.record[f] + flicker}
        rough = "roughness", 1
        if values.get(rough, 0) <= 0.3 * flicker or not self.record[rough]:
            passed.discard(rough)
        return passed

    def starts_oddly(self):
        if len(self.blocks) <= 6:
            return False
        first, later = self.blocks[0], self.blocks[1:]
        ends = {s: max(block.get(("quick", s), -INF) for block in later) for s in (1, -1)}
        width = ends[1] + ends[-1]
        return width > 0 and any(first.get(("quick", s), -INF) - ends[s] > 3 * width for s in ends)

    def range(self):
        return -self.record["quick", -1], self.record["quick", 1]


class Features:
    def __init__(self, is_counter, seconds_between_false_alarms):
        self.is_counter, self.seconds_between_false_alarms = (
            is_counter,
            seconds_between_false_alarms,
        )
        self.count = self.age = self.interval = self.round_step = self.usual_error = 0
        self.off_profile = self.root_roughness = self.unchanged = self.spell = 0
        self.time = self.total = None
        self.since_zeros, self.is_on, self.switching = INF, None, 0

    def goes_negative(self, bars):
        return bars.usual["reading", -1] > self.moments["quick"][0]

    def switches(self, bars):
        needed = 0.84 if bars.usual["resting", 1] > 6 * HOUR else 0.7
        return self.switching > needed and not self.is_counter and not self.goes_negative(bars)

    def is_load(self, sample, bars):
        return (sample["nature"] == 1 and not self.goes_negative(bars)) or self.switches(bars)

    def cycles(self, sample, bars):
        runs, rests = bars.usual["running", 1], bars.usual["resting", 1]
        has_runs = self.switches(bars) or runs > 5 * self.interval
        return self.is_load(sample, bars) and has_runs and rests < 6 * HOUR

    def flicker(self, sample):
        step = max(sample["quantisation_step"], 1e-12 * abs(sample["mean"]))
        if self.is_counter and self.interval:
            step *= HOUR / self.interval
        return 1.5 * max(step, self.round_step)

    def error(self, sample):
        error = abs(sample["value"] - sample["expected"])
        scale = max(sample["forecast_sd"], self.usual_error)
        self.usual_error += (min(error, 20 * scale) - self.usual_error) / min(self.count, 4)
        flicker = self.flicker(sample) * (self.interval / HOUR if self.is_counter else 1)
        if self.count <= 10:
            return {}
        if error <= max(2 * scale, flicker):
            return {ERROR: 0}
        return {ERROR: math.log(error / scale if scale else 1e30)}

    def take(self, sample, bars, teaches):
        gap = 0 if self.time is None else sample["time"] - self.time
        usual, x = 4 * sample["interval"], sample["value"]
        elapsed = usual if gap > max(2 * DAY, usual) else max(gap, 0)
        gain = -1 if self.total is None else x - self.total
        self.time, self.total, self.age = sample["time"], x, self.age + elapsed
        if self.is_counter and (gain < 0 or gap <= 0):
            return self.error(sample) if self.count and sample["status"] == 2 else {}
        x = gain / gap * HOUR if self.is_counter else x
        self.count += 1
        if self.count == 1:
            self.last = [x, x, x]
            self.middle = self.quick = self.medium = self.slow = x
            self.moments = dict.fromkeys(LEVELS, (x, 0))
            return {}

        low, high = bars.range()
        room, mean = 6 * (high - low), self.moments["quick"][0]

        def held(level):
            return clip(level, low - room, high + room) if room > 0 else level

        n, dt = self.count - 1, min(elapsed, 4 * self.interval) if self.interval else elapsed
        has_had_a_break = self.interval and gap > max(4 * self.interval, HOUR)
        if has_had_a_break and teaches:
            self.slow += (mean - self.slow) * gap / (gap + 6 * HOUR)
        previous, self.last = self.last[-1], [*self.last[1:], x]
        before = self.middle
        self.middle, change = statistics.median(self.last), abs(x - previous)
        self.quick += (self.middle - self.quick) / min(n, 4)
        self.medium += (held(self.middle) - self.medium) / min(n, 32)
        self.slow += (
            teaches * (held(self.middle) - self.slow) * max(1 / n, min(dt / (dt + 6 * HOUR), 1 / 7))
        )
        if self.is_on == (self.middle > mean):
            may_have_rested = dt < elapsed > bars.usual["resting", 1] / 2
            self.spell = 0 if self.is_on and teaches and may_have_rested else self.spell + dt
        elif self.is_on is not None:
            count = min(self.flicker(sample), (high - low) / 2 if sample["nature"] == 1 else INF)
            least = max(before / 2, self.middle / 2, math.sqrt(self.moments["reading"][1]), count)
            is_shade = (
                before > self.middle
                and min(self.middle, x) > (mean - bars.usual["reading", -1]) / 2
            )
            is_switch = abs(self.middle - before) > least and not is_shade
            self.switching += 0.1 * (is_switch - self.switching)
            self.spell = 0
        self.is_on = self.middle > mean
        if change and not self.root_roughness:
            steps = 0.5, *(10.0**-digits for digits in range(7))
            self.round_step = change * any(math.isclose(change, s, rel_tol=2e-6) for s in steps)
        self.round_step = min(self.round_step, change or INF)
        counted = min(change, 9 * bars.record["roughness", 1] or INF)
        self.root_roughness += (math.sqrt(counted) - self.root_roughness) / min(n, 32)
        self.interval += (dt - self.interval) / min(n, 32)
        self.unchanged = 0 if change else self.unchanged + dt
        self.since_zeros = 0 if x == previous == 0 else self.since_zeros + 1

        is_load, values = self.is_load(sample, bars), self.error(sample)
        values = {} if self.is_counter else values

        def add(name, *agreeing):
            values.update({(name, 1): min(agreeing), (name, -1): -max(agreeing)})

        add("reading", x if bars.bar["reading", 1] < INF else self.middle)
        if abs(self.middle - mean) >= 0.4 * abs(self.quick - mean):
            add("quick", self.quick, self.middle)
        if self.age > 6 * HOUR:
            add("slow", self.slow, self.slow if is_load else self.quick)
        if not (math.isnan(sample["daily"]) or has_had_a_break):
            off = held(self.middle) - sample["daily"] * (HOUR if self.is_counter else 1)
            self.off_profile += (
                (off - self.off_profile) * min(dt / (dt + 2 * HOUR), 1 / 4) * teaches
            )
            add("profile", self.off_profile, off)
        if dt == elapsed and not has_had_a_break:
            add("jump", x - previous)
        if self.count > 16:
            values["roughness", 1] = self.root_roughness**2
        values["unchanged", 1] = self.unchanged + self.interval
        if self.since_zeros <= 3 or (x == 0 and self.since_zeros < INF):
            values.pop(ERROR, None)
        if is_load:
            values["running", 1] = self.spell * self.is_on + self.interval
            values["resting", 1] = self.spell * (not self.is_on) + self.interval
        if is_load and (previous <= mean or self.cycles(sample, bars)):
            values = {f: value for f, value in values.items() if f[0] not in ("error", "jump")}
            values["reading", 1] = min(x, self.middle)

        share = teaches * max(1 / self.count, min(elapsed, DAY) / MONTH)
        for name, level in zip(LEVELS, (x, self.quick, self.slow), strict=True):
            mean, variance = self.moments[name]
            apart = held(level) - mean
            self.moments[name] = mean + share * apart, (1 - share) * (variance + share * apart**2)
        return values


class Detector:
    """`observe` gives the name of a trouble, "end", or None."""

    def __init__(self, seconds_between_false_alarms):
        self.seconds_between_false_alarms, self.restarts = seconds_between_false_alarms, 0
        self.clear_incident()
        self.start_afresh(is_counter=False)

    def clear_incident(self):
        self.trouble, self.is_untold = "-", False
        self.opened = self.last_passed = self.calm = self.steady = self.run_seconds = 0
        self.step_run = self.step_size = self.step_from = self.step_to = self.correction = 0
        self.step_is_gain = self.is_undone = False

    def start_afresh(self, is_counter):
        found = "end" if self.trouble != "-" and not self.is_untold else None
        self.stream, self.bars = Features(is_counter, self.seconds_between_false_alarms), Bars()
        self.clear_incident()
        return found

    def observe(self, sample, off_peers=math.nan):
        is_counter = sample["nature"] == 2
        if math.isnan(sample["forecast_sd"]) or is_counter != self.stream.is_counter:
            return self.start_afresh(is_counter)
        stream, bars, before = self.stream, self.bars, getattr(self.stream, "quick", 0)
        values = stream.take(sample, bars, not self.is_waited_out())
        if not math.isnan(off_peers):
            values |= {("peers", 1): off_peers, ("peers", -1): -off_peers}

        def judge():
            passed = bars.passed_by(values, stream.flicker(sample)) if stream.count > 17 else set()
            spells = {"running": bars.record["running", 1], "resting": bars.usual["resting", 1]}
            if not stream.switches(bars):
                passed -= {("running", 1), ("resting", 1)}
            return {f for f in passed if not spells.get(f[0], INF) < 1.5 * stream.interval}

        passed, is_held, is_open = judge(), self.goes_on(), self.trouble != "-"
        if is_held and stream.age - self.opened > 7 * DAY:
            return self.start_afresh(is_counter)
        if not self.is_waited_out() and self.is_block_over(sample, values, passed):
            if stream.age > MONTH:
                self.restarts = 0
            if is_open and passed and self.is_grossly_off() and self.restarts < 2:
                self.restarts += 1
                return self.start_afresh(is_counter)
            bars.end_block(is_open and passed, stream)
            if not is_open and bars.starts_oddly():
                return self.start_afresh(is_counter)
            passed = judge()
        found = self.update(sample, values, passed, before, is_held) if is_open or passed else None
        bars.note(values)
        return found

    def is_waited_out(self):
        is_night = self.opened <= 2 * DAY and (self.trouble != "stuck" or self.stream.last[-1] == 0)
        return bool(self.run_seconds) and not is_night

    def goes_on(self):
        stream = self.stream
        if self.trouble not in ("long", "stuck", "never", "stopped") or self.run_seconds is None:
            return False
        if self.trouble == "stuck":
            is_same, seconds = stream.unchanged > 0, stream.unchanged
        else:
            is_same, seconds = stream.is_on == (self.trouble != "stopped"), stream.spell
        if is_same and seconds >= self.run_seconds:
            self.run_seconds = seconds
            return True
        self.run_seconds, self.opened = None, stream.age
        return False

    def sets_a_record(self, sample, values):
        stream, record = self.stream, self.bars.record
        spells = ("running", 1), ("resting", 1), ("unchanged", 1)
        longest = (record[f] + stream.interval < values.get(f, 0) < stream.age / 2 for f in spells)
        return (stream.age > 8 * DAY or stream.cycles(sample, self.bars)) and any(longest)

    def is_block_over(self, sample, values, passed):
        bars, age = self.bars, self.stream.age
        if bars.readings < 10 or not passed:
            is_due = bars.readings >= 10 and age - bars.start >= bars.length
            return is_due and not self.sets_a_record(sample, values)
        lasted = age - max(self.opened, bars.start) if self.trouble != "-" else 0
        return lasted >= min(bars.length, DAY) and lasted > 4 * self.stream.interval

    def is_grossly_off(self):
        (low, high), levels = self.bars.range(), (self.stream.middle, self.stream.medium)
        return high > low and max(min(levels) - high, low - max(levels)) > 1.5 * (high - low)

    def diagnose(self, sample, values, passed, before):
        stream, bars, names = self.stream, self.bars, {name for name, _ in passed}
        if not passed:
            return "-"
        x, middle, medium = stream.last[-1], stream.middle, stream.medium
        switches = stream.switches(bars)
        is_off, cycles = switches and not stream.is_on, switches and stream.cycles(sample, bars)
        draws_more = ("quick", 1) in passed or (self.trouble == "shift" and not self.is_undone)
        is_abrupt = abs(middle - medium) > 0.85 * abs(middle - stream.moments["quick"][0])
        is_sudden = names & {"error", "jump"} or abs(x - before) > abs(x - medium) / 2
        signs = [
            ("stopped", "resting" in names or ("unchanged" in names and is_off)),
            ("never", switches and values.get(("running", 1), 0) > 2 * bars.bar["running", 1]),
            ("stuck", "unchanged" in names),
            ("long", "running" in names),
            ("more", ("slow", 1) in passed and not draws_more and cycles),
            ("peers", "peers" in names),
            ("noise", "roughness" in names),
            ("shift" if is_abrupt else "drift", "quick" in names),
            ("drift", "slow" in names),
            ("profile", "profile" in names),
            ("spike", is_sudden or self.trouble != "-"),
        ]
        return next((trouble for trouble, holds in signs if holds), "drift")

    def is_another(self, values, passed, before):
        bars, sides = self.bars, (("reading", 1), ("reading", -1))
        is_far = abs(self.stream.last[-1] - before) > sum(bars.bar[side] for side in sides) / 2
        is_sudden = is_far or any(name in ("error", "jump") for name, _ in passed)
        was_steady, self.steady = self.steady >= 20, 0 if is_sudden else self.steady + 1
        is_peak = any(f in passed and values[f] > bars.peaks.get(f, -INF) for f in sides)
        return is_sudden and was_steady and is_peak and (self.trouble != "noise" or ERROR in passed)

    def follow_step(self, sample, values, passed, before, found):
        stream, error = self.stream, sample["value"] - sample["expected"]
        apart = stream.last[-1] - self.step_from if self.step_is_gain else error + self.correction
        self.correction += sample["mean"] - sample["expected"]
        was_running = self.step_run > 0
        is_kept = was_running and apart / self.step_size > 0.4
        if is_kept and not self.step_is_gain:
            is_kept = (sample["value"] - self.step_from) / (self.step_to - self.step_from) > 0.4
        self.step_run = self.step_run + 1 if is_kept else 0
        if not self.step_run and self.step_size and -error / self.step_size > 0.6:
            self.is_undone = True
        is_wild = self.trouble == "spike" and any(
            name in ("error", "reading") for name, _ in passed
        )
        if found == "spike" and not was_running and (self.trouble == "-" or is_wild):
            self.step_is_gain = stream.is_counter and ("reading", 1) in values
            self.step_from, self.step_to = (
                self.level_before(sample, passed, before),
                sample["value"],
            )
            self.step_size = stream.last[-1] - self.step_from if self.step_is_gain else error
            self.step_run, self.is_undone = 1, False
            self.correction = sample["mean"] - sample["expected"]
        is_followed = self.trouble == "spike" and (was_running or self.step_run)
        if not is_followed or RANKS.index(found) > RANKS.index("shift"):
            return found
        return "shift" if self.step_run >= (3 if self.is_untold else 4) else "spike"

    def level_before(self, sample, passed, before):
        stream, usual, names = self.stream, self.bars.usual, {name for name, _ in passed}
        if stream.is_counter and not self.step_is_gain:
            return sample["expected"]
        if "jump" in names and "error" not in names:
            return stream.last[-2]
        is_by_filter = "error" in names and not stream.is_counter
        known = [stream.last[-2], usual["reading", 1], -usual["reading", -1]]
        return clip(sample["expected"] if is_by_filter else before, min(known), max(known))

    def update(self, sample, values, passed, before, is_held):
        stream = self.stream
        replaces = self.trouble != "-" and self.is_another(values, passed, before)
        if replaces := replaces and not self.is_untold:
            self.clear_incident()
        found = "spike" if replaces else self.diagnose(sample, values, passed, before)
        found = self.follow_step(sample, values, passed, before, found)
        rank, new_rank = RANKS.index(self.trouble), RANKS.index(found)
        if is_held or passed - ({ERROR} if rank >= RANKS.index("long") else set()):
            self.last_passed, self.calm = stream.age, 0
        else:
            self.calm += 1

        if new_rank > rank and (rank <= RANKS.index("spike") or new_rank > RANKS.index("shift")):
            self.opened = self.opened if rank else stream.age
            self.trouble, self.run_seconds = found, 0
            self.is_untold = found == "spike" and not replaces and stream.count < 750
            if found == "shift" and not self.step_run:
                self.step_size = stream.last[-1] - stream.medium
                self.is_undone = False
            return None if self.is_untold else found
        if self.is_untold:
            self.is_untold = self.step_run == 2
            return None if self.is_untold else "spike"
        seconds = stream.age - self.last_passed
        if self.trouble in ("spike", "stuck", "never", "stopped"):
            is_calm = self.calm >= 20
        else:
            is_calm = self.calm >= 60 and seconds > self.bars.length
        is_still = self.trouble in ("profile", "peers") and stream.unchanged > seconds
        is_growing = self.trouble != "spike" and self.sets_a_record(sample, values)
        if not (is_calm or seconds > 6 * HOUR) or is_still or is_growing:
            return None
        self.clear_incident()
        self.bars.take_peaks(is_adopted=False)
        self.bars.set(stream)
        return "end"
