"""A plain twin of the default model's outlook, for readings with no gaps, in its first weeks."""

import math

import numpy as np

SCORED = 1, 4, 12, 60


def median(values, otherwise):
    known = [v for v in values if not math.isnan(v)]
    return float(np.median(known)) if known else otherwise


def blend(errors, guesses):
    weights = ((errors.min() + 1e-300) / (errors + 1e-300)) ** 12
    return weights @ guesses / weights.sum()


def scale_of(guesses, spread, middle, error):
    apart = min(np.abs(guesses - middle).mean(), 4 * error)
    return 0.3 * error + 0.7 * (error if spread is None else spread) + 0.3 * apart


class Outlook:
    """Times are in hours since the first reading."""

    def __init__(self, hours, values):
        self.samples = np.interp(np.arange(int(hours[-1]) + 1), hours, values)
        self.count, self.error = np.zeros(4), np.zeros(4)
        self.errors, self.stretch = np.zeros((4, 9)), np.full((4, 2), 2.5)
        for hour, sample in enumerate(self.samples):
            self.now, self.last = hour, sample
            for k, ahead in enumerate(SCORED):
                if self.now >= ahead and (ahead < 60 or self.now % 5 == 0):
                    self.score(k, ahead, 5 if ahead == 60 else 1)
        self.now, self.last = hours[-1], values[-1]

    def at(self, hour):
        whole = int(self.now)
        if hour < max(whole - 349, 0):
            return math.nan
        if hour > whole:
            return np.interp(hour, [whole, self.now], [self.samples[whole], self.last])
        return np.interp(hour, np.arange(len(self.samples)), self.samples)

    def guesses(self, origin, ahead):
        value, days = self.at(origin), range(math.ceil(ahead / 24), 15)
        levels = {day: self.at(origin + ahead - 24 * day) for day in days}
        moved = {day: value + levels[day] - self.at(origin - 24 * day) for day in days}
        slope = median([value - self.at(origin - 1)], 0)
        last_day = median([self.at(int(origin) - back) for back in range(24)], value)
        found, spreads = [value, value + slope * 2 * (1 - math.exp(-ahead / 2)), last_day], []
        for past in levels, moved:
            usual = median(past.values(), value)
            found += median([past[days[0]]], value), usual, median([past[7], past[14]], usual)
            apart = [abs(v - usual) for v in past.values() if not math.isnan(v)]
            spreads += [np.mean(apart)] if len(apart) > 1 else []
        return np.array(found), min(spreads, default=None)

    def score(self, k, ahead, hours):
        guesses, spread = self.guesses(self.now - ahead, ahead)
        middle = blend(self.errors[k], guesses)
        miss = self.last - middle
        if scale := scale_of(guesses, spread, middle, self.error[k]):
            missed = np.array([-miss, miss]) > scale * self.stretch[k]
            self.stretch[k] = np.maximum(self.stretch[k] * (1 + 0.02 * (missed - 0.025)), 0.5)
        self.count[k] = min(self.count[k] + hours, 336)
        self.errors[k] += hours / self.count[k] * (np.abs(self.last - guesses) - self.errors[k])
        self.error[k] += hours / self.count[k] * (abs(miss) - self.error[k])

    def forecast(self, ahead):
        """With the ends of its interval, for 1 to 168 hours ahead of a stream of over four days."""
        guesses, spread = self.guesses(self.now, ahead)
        far = next((k for k in (1, 2) if ahead <= SCORED[k]), 3)
        near, width = far - 1, math.log(SCORED[far] / SCORED[far - 1])
        share = min(math.log(ahead / SCORED[near]) / width, 1)
        blends = [blend(self.errors[k], guesses) for k in (near, far)]
        middle = np.interp(share / 2 if far == 3 else share, [0, 1], blends)
        error = self.error[near] ** (1 - share) * self.error[far] ** share
        power = np.clip(math.log(self.error[far] / self.error[near]) / width, 0.15, 1)
        scale = scale_of(guesses, spread, middle, error) * max(ahead / 60, 1) ** power
        scale *= 1 + min(ahead, 24) / 2 / self.count[2]
        below, above = scale * ((1 - share) * self.stretch[near] + share * self.stretch[far])

        newest = self.samples[::-1][:336]
        days = [newest[start : start + 24] for start in range(0, len(newest), 24)]
        lows, highs = [day.min() for day in days], [day.max() for day in days]
        room = 1.5 * math.sqrt(max(ahead / 24, 1))
        low = min(lows) - room * (np.median(lows) - min(lows))
        high = max(highs) + room * (max(highs) - np.median(highs))
        if min(middle, self.last) >= low:
            below = min(below, middle - low + 0.2 * error)
        if max(middle, self.last) <= high:
            above = min(above, high - middle + 0.2 * error)
        novelty = np.clip(abs(guesses[7] - guesses[4]) / (5 * error) - 1, 0, 1)
        stayed = novelty * (guesses[7] - middle)
        return middle, middle - below + min(stayed, 0), middle + above + max(stayed, 0)
