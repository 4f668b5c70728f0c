"""A slow reference synchronizer, which applies the rule one frame at a time.

docs/how-it-works.md explains the rule, and the docstrings of modem/sync*.py give its thresholds.
This version works in fractions and real logarithms, and shares only `SyncRule` with the product.
"""

import math
from fractions import Fraction
from types import SimpleNamespace

import numpy as np

from ppmlink.modem.sync import SyncRule


def entropy(lit, slots):
    return -sum(part * math.log2(part / slots) for part in (lit, slots - lit) if part)


def sixteenths(slots, dark, lit):
    if lit == dark:
        return 16 * (slots > dark)
    return np.floor(16 * np.clip(2 * (slots - dark) / (lit - dark) - 0.5, 0, 1) + 0.5)


class PlainRule:
    """A run of the rule over a whole recording. `recording_ends` adds the short last windows."""

    def __init__(self, scheme, slots, *, recording_ends=False):
        self.x, self.soft = np.asarray(slots, float), np.asarray(slots).dtype.kind == "f"
        fewest = len(scheme.ones) + scheme.symbols_per_frame * scheme.codewords.sum(axis=1).min()
        eighths = np.array([1, 3, 5, 7]) / 8
        self.quantiles = (1 - scheme.peak_duty) * eighths, 1 - fewest / scheme.frame_slots * eighths
        self.n, self.zeros, self.ones = (
            scheme.frame_slots,
            *map(np.array, (scheme.zeros, scheme.ones)),
        )
        self.z, self.o, self.rule = len(self.zeros), len(self.ones), SyncRule.of(scheme)
        self.recording_ends = recording_ends
        self.positions, self.events, self.waits = [], [], []
        self.p = self.read = 0
        self.locked = False
        while self.track() if self.locked else self.hunt():
            pass

    def settled(self):
        """Return the first slot that may yet be delivered. Darkness that a hunt holds never is."""
        slot = self.p
        while not self.locked and slot + self.n <= len(self.x):
            if (self.x[slot:][: self.n] != self.x[self.p] * self.soft).any():
                break
            slot += 1
        return slot

    def frames_from(self, slot):
        return (len(self.x) - slot) // self.n

    def levels_of(self, slots):
        return (
            np.quantile(slots, self.quantiles, method="nearest").mean(axis=1)
            if self.soft
            else (0, 1)
        )

    def sums(self, frame):
        return (
            Fraction(int(sixteenths(self.x[frame + at], *self.levels).sum()), 16)
            for at in (self.ones, self.zeros)
        )

    def window(self, start, h):
        n, o, z, weight = self.n, self.o, self.z, self.rule.one_weight
        self.read = max(self.read, start + h * n)
        blocks = np.split(
            self.x[start : start + h * n], 1 if h % self.rule.window else h // self.rule.window
        )
        counts = [sixteenths(block, *self.levels_of(block)) for block in blocks]
        c = np.reshape(counts, (h, n)).sum(axis=0) / 16
        ones, zeros = (c[(np.arange(n)[:, None] + at) % n] for at in (self.ones, self.zeros))
        scores = (weight * ones.sum(axis=1) - (16 - weight) * zeros.sum(axis=1)) / 16
        best, (second, top) = int(scores.argmax()), np.sort(scores)[-2:]
        a, b = Fraction(ones[best].sum()) / (h * o), Fraction(zeros[best].sum()) / (h * z)
        pooled, between = (a * o + b * z) / (o + z), (h * (a - b)) ** 2 * Fraction(o * z, o + z)
        squares = Fraction((ones[best] ** 2).sum() + (zeros[best] ** 2).sum())
        within = squares - h * h * (o * a * a + z * b * b) - h * (o * a * (1 - a) + z * b * (1 - b))
        data = (Fraction(c.sum()) / h - a * o - b * z) / (n - o - z)
        return SimpleNamespace(
            start=start,
            levels=self.levels_of(blocks[-1]),
            h=h,
            best=best,
            lead=top - second,
            contrast=a - b,
            here=Fraction(ones[0].sum()) / (h * o) - Fraction(zeros[0].sum()) / (h * z),
            mismatches=h * (o * (1 - a) + z * b),
            stands_out=(a - b) * Fraction(top - second) >= 2
            and between >= 20 * h * pooled * (1 - pooled),
            fits=within * (1 if top - second >= h * (a - b) * self.rule.rise / 4 else 3) <= between
            and data <= b + (a - b) * self.rule.data_share / 16,
            bits=h * (entropy(pooled * (o + z), o + z) - entropy(a * o, o) - entropy(b * z, z)),
        )

    def short_lengths(self):
        h = self.rule.shortest
        while h < self.rule.window:
            yield h
            h = math.ceil(1.5 * h)
        yield self.rule.window

    def is_trigger(self, slot):
        frames = self.x[slot : slot + self.rule.cue * self.n].reshape(-1, self.n)
        ones, zeros = frames[:, self.ones], frames[:, self.zeros]
        return ones.min() > (ones.mean() + zeros.mean()) / 2 > zeros.max()

    def hunt(self):
        n, rule, self.origin = self.n, self.rule, self.p
        lengths = sorted({rule.window, max(rule.window, rule.longest // 2), rule.longest})
        looks, look, scan, tile = self.short_lengths(), 0, self.p, self.p
        while True:
            look = next(looks, look + rule.window)
            end = self.origin + look * n
            while scan + rule.cue * n <= min(end, len(self.x)):
                may_be = self.x[scan + self.ones[0]] > self.x[scan + self.zeros[0]]
                if not (may_be and self.is_trigger(scan)):
                    scan += 1
                    continue
                passed = rule.cue
                for h in self.short_lengths():
                    if h > self.frames_from(scan) and not self.recording_ends:
                        return False
                    seen = self.window(scan, min(h, self.frames_from(scan)))
                    if seen.stands_out and seen.fits and seen.bits >= 38:
                        return self.lock(seen)
                    if seen.h < h or h == rule.window or seen.contrast < 0.5:
                        break
                    passed = h
                scan += passed * n
            if end > len(self.x):
                return self.recording_ends and self.last_windows(tile, lengths)
            for h in [h for h in lengths if look % h == 0] or [look]:
                seen = self.window(end - h * n, h)
                if seen.stands_out and seen.fits and seen.bits >= 38:
                    return self.lock(seen)
            if look % rule.longest == 0:
                tile, self.p = end, end - rule.window * n

    def last_windows(self, tile, lengths):
        whole = self.frames_from(tile)
        for h in sorted(whole % length for length in lengths if whole % length):
            seen = self.window(tile + (whole - h) * self.n, h)
            error_free = seen.mismatches == 0 and seen.lead > 0 and seen.bits >= 16 - 1e-9
            if seen.fits and (error_free or (seen.stands_out and seen.bits >= 26)):
                return self.lock(seen)
        return False

    def lock(self, seen):
        n, first = self.n, self.p + (seen.start + seen.best - self.p) % self.n
        self.levels = seen.levels
        starts = range(first, seen.start + seen.h * n + 1, n)
        shown = [
            a / self.o - b / self.z - seen.contrast * 3 / 4 for a, b in map(self.sums, starts[:-1])
        ]
        from_each = [sum(shown[k:]) for k in range(len(starts))]
        self.p, self.locked = starts[from_each.index(max(from_each))], True
        self.events.append(("lock", self.p))
        self.waits.append(self.read - self.p)
        self.start_tracking(seen, [], int(self.p == self.origin))
        return True

    def deliver(self, frames):
        for _ in range(frames):
            self.positions.append(self.p)
            self.p += self.n

    def start_tracking(self, seen, history, cleared):
        """Tune the CUSUM to the window `seen`, in sixteenths of a mismatch, rounded down."""
        self.deliver(cleared)
        self.levels = seen.levels
        marker, rise, frames = self.o + self.z, self.rule.rise, len(history) + seen.h
        level = math.floor(16 * (sum(history) + seen.mismatches) / frames)
        self.noisy = level > 10 * rise
        level = min(level, 7 * marker) if self.noisy else 8 * rise
        self.contrast = 1 - Fraction(level, 8 * marker)
        self.allowance = level + max(1, math.floor(8 * rise * self.contrast))
        variance = level * (1 - Fraction(level, 16 * marker))
        self.limit = 24 * rise + math.floor(7 * variance / (rise * self.contrast))
        audit = 16 * self.rule.longest
        self.due = audit - (self.p - self.origin) // self.n % audit
        if self.noisy:
            self.due = min(4 * frames, self.due)

    def track(self):
        cusum, waiting, history = 0, 0, []
        while cusum < self.limit and waiting < self.rule.longest:
            if not self.due and (self.noisy or (self.soft and cusum)):
                break
            if not self.due:
                self.levels = self.levels_of(
                    self.x[self.positions[-self.rule.window :][0] : self.p]
                )
                self.due = 16 * self.rule.longest
            if self.frames_from(self.p) == waiting:
                return (
                    self.recording_ends and waiting and self.verify(history, waiting, False, True)
                )
            a, b = self.sums(self.p + waiting * self.n)
            e = self.o - a + b
            history += [e] * self.noisy
            step = 16 * e - self.allowance
            cusum = max(0, cusum + (max(step, 1) if e == min(self.o, self.z) else step))
            waiting, self.due = waiting + 1, self.due - 1
            if cusum == 0:
                self.deliver(waiting)
                waiting = 0
        return self.verify(history, waiting, cusum >= self.limit, False)

    def verify(self, history, waiting, alarmed, last):
        rule, c = self.rule, self.contrast
        h = rule.shortest
        while h < rule.longest and h * c * c < rule.shortest:
            h = min(2 * h, rule.longest)
        while True:
            if last or h > self.frames_from(self.p):
                h, last = self.frames_from(self.p), True
                if not (h and self.recording_ends):
                    return False
            self.read = 0
            seen = self.window(self.p, h)
            faded = seen.here < c / 4
            if faded and h >= 3 * rule.window / 4 and 4 * h * c * c >= rule.window:
                holds = False
            elif seen.stands_out:
                holds = seen.best == 0
            elif last:
                holds = not alarmed or (seen.best == 0 and not faded)
            elif h < rule.longest:
                h = min(2 * h, rule.longest)
                continue
            else:
                holds = False
            if holds:
                self.start_tracking(seen, history, min(waiting, h))
            else:
                self.events.append(("loss", self.p))
                self.locked = False
            return True
