"""The latest stretch of audio that is still arriving."""

import numpy as np

from asrkit.features.frames import samples_per_frame
from asrkit.features.vad import band_powers, sounding
from asrkit.runtime.arrays import BoolArray, FloatArray

_BACKGROUND = 500  # Frames before any stretch that tell of the noise in it.
_QUIET_STRETCH = 10


class LiveAudio:
    """Frames are numbered from the start of the stream. `frames` of them have arrived."""

    def __init__(self, rate: int) -> None:
        self._rate = rate
        self._hop = samples_per_frame(rate)
        self._first = 0
        self._samples = np.zeros(0, np.float32)
        self._powers = band_powers(self._samples, rate)
        self._arrivals: list[FloatArray] = []
        self._count = 0

    @property
    def frames(self) -> int:
        return self._count // self._hop

    def append(self, samples: FloatArray) -> None:
        self._arrivals.append(samples.copy())  # Audio libraries use their buffers again.
        self._count += len(samples)

    def forget_before(self, frame: int) -> None:
        """Earlier frames will not be asked for again."""
        self._gather()
        dropped = max(frame - _BACKGROUND - self._first, 0)
        self._samples = self._samples[dropped * self._hop :]
        self._powers = self._powers[dropped:]
        self._first += dropped

    def samples(self, start: int, stop: int) -> FloatArray:
        self._gather()
        return self._samples[(start - self._first) * self._hop : (stop - self._first) * self._hop]

    def power(self, start: int, stop: int) -> FloatArray:
        """Each frame's mean square."""
        self._gather()
        return self._powers[start - self._first : stop - self._first].sum(axis=1)

    def quietest(self, start: int, stop: int) -> int:
        totals = np.convolve(self.power(start, stop), np.ones(_QUIET_STRETCH), "valid")
        return start + int(totals.argmin()) + _QUIET_STRETCH // 2

    def sounds(self, start: int, stop: int) -> BoolArray:
        """The frames that stand out from the background. What came after `stop` plays no part."""
        self._gather()
        earliest = max(start - _BACKGROUND, self._first)
        return sounding(self._powers[earliest - self._first : stop - self._first])[start - earliest :]

    def _gather(self) -> None:
        """Small chunks wait until they are needed, since the cost of joining them hardly depends on their size."""
        if self._arrivals:
            self._samples = np.concatenate([self._samples, *self._arrivals])
            self._arrivals.clear()
            new_powers = band_powers(self._samples[len(self._powers) * self._hop :], self._rate)
            self._powers = np.vstack([self._powers, new_powers])
