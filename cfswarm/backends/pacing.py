"""When to run the next control tick. Times are passed in, so that tests need no clock.

Deadlines advance by exactly one period. A tick fires on the motion-capture frame nearest its
deadline, so that the pose is fresh when the setpoint leaves. With no frame due near the
deadline it keeps the beat of the tick before, and with a silent stream it is on the deadline.
It strays no further from its deadline than leaves the radios time for their round.
"""

import math
from collections import deque

_JITTER = 0.25  # periods by which a frame may be later than expected and still be waited for
_LONGEST_GAP = 1.4  # periods between two ticks; no frame is waited for beyond it
_SILENT_AFTER = 3  # frames that failed to come


class Pacer:
    def __init__(self, rate: float, radio_rate: float | None = None):
        self._period = 1 / rate
        self._leeway = max(self._period - 1 / radio_rate, 0) / 2 if radio_rate else math.inf
        self._deadline = math.inf
        self._last_tick = -math.inf
        self._arrivals: deque[float] = deque(maxlen=16)

    def restart(self, now: float) -> None:
        """Begin a new schedule, owing nothing for the time before."""
        self._deadline = now + self._period
        self._last_tick = now

    def saw_frame(self, arrival: float) -> None:
        if self._arrivals and arrival - self._arrivals[-1] > 0.2:
            self._arrivals.clear()  # an outage says nothing about the stream's rate
        self._arrivals.append(arrival)

    def fire_time(self) -> float:
        """When to fire unless another frame comes first. A time in the past means now."""
        wanted = self._best_time()
        if math.isinf(self._leeway):
            return wanted
        return min(max(wanted, self._deadline - self._leeway), self._deadline + self._leeway)

    def _best_time(self) -> float:
        interval = self._frame_interval()
        if interval is None:
            return self._deadline
        reach = min(interval, self._period) / 2
        newest = self._arrivals[-1]
        if newest >= self._deadline - reach and newest > self._last_tick:
            return newest
        skipped = max(math.ceil((self._deadline - reach - newest) / interval), 1)
        expected = newest + skipped * interval
        slack = _JITTER * self._period
        latest = self._deadline + reach + slack
        if expected > latest - slack / 2:
            beat = self._last_tick + self._period
            return min(max(beat, self._deadline - reach), self._deadline + reach)
        longest = self._last_tick + _LONGEST_GAP * self._period
        return max(min(expected + slack, latest, longest), self._deadline - reach)

    def fire(self, now: float) -> int:
        """Move on to the next deadline. Returns the periods that passed unserved."""
        # Waiting for a frame is lateness that was chosen, not a miss.
        chosen = min(self._frame_interval() or 0.0, self._period) / 2
        missed = max(math.floor((now - self._deadline - chosen) / self._period), 0)
        self._deadline += (missed + 1) * self._period
        self._last_tick = now
        return missed

    def _frame_interval(self) -> float | None:
        """None while the stream is silent."""
        if len(self._arrivals) < 2:
            return None
        interval = (self._arrivals[-1] - self._arrivals[0]) / (len(self._arrivals) - 1)
        silence = self._last_tick - self._arrivals[-1]
        return interval if interval > 0 and silence < _SILENT_AFTER * interval else None
