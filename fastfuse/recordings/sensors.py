"""Recordings side by side, a channel to a sensor, cut into windows."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from fastfuse.kernels.tiles import Array
from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.recordings.band import Band
from fastfuse.recordings.channel import Channel
from fastfuse.recordings.raw import check_format
from fastfuse.recordings.recording import Description, Recording
from fastfuse.recordings.selection import pick_channels
from fastfuse.recordings.windows import energies_without_rumble, window_energies

MAX_WINDOW_BYTES = 1 << 26  # over all sensors

_CHUNK_BYTES, _CHUNK_ENERGIES = 1 << 25, 1 << 19
_PLACES = 64  # that a long span is sampled at
_BLOCKS, _BLOCK_SAMPLES = 256, (64, 1024)  # for the DC offset
# A pipe is calibrated on its start: at least so many samples and windows, and at most bytes.
_HEAD_SAMPLES, _HEAD_WINDOWS, _HEAD_BYTES = 1 << 17, 128, 1 << 27


def _rate(abouts: Sequence[Description], given: float | None) -> tuple[float | None, str]:
    """The sample rate, and a note if it is only a file's name that gives it."""
    rates = {"--rate": None if given is None else checks.number("rate", given, 1e-30, 1e30)}
    stated = {
        name: rate for name, rate in (rates | {a.name: a.rate for a in abouts}).items() if rate
    }
    known = stated or {about.name: about.named_rate for about in abouts if about.named_rate}
    if len(set(known.values())) > 1:
        listed = ", ".join(f"{name} has {value:.12g}" for name, value in known.items())
        if stated:
            raise InputError(f"the sample rates differ: {listed}")
        checks.warn(f"the sample rates in the names differ, so none is used: {listed}")
        return None, ""
    rate = next(iter(known.values()), None)
    origin = next((about.rate_origin for about in abouts if about.named_rate), "")
    return rate, f"The rate, {rate:.12g} Hz, is from {origin}." if rate and not stated else ""


def _scattered(total: int, size: int, places: int) -> Iterator[tuple[int, int]]:
    """The start and length of pieces from all over `total` items; all of them, if they fit.

    The pieces are spaced unevenly, so as not to fall in step with a train of pulses.
    """
    if total <= size * places:
        yield from ((start, min(size, total - start)) for start in range(0, total, size))
        return
    room = total // places
    for index in range(places):
        yield index * room + int(index * 0.6180339887 % 1 * (room - size)), size


class Sensors:
    """Call `survey` before asking for energies.

    Attributes:
        length: The samples that can be read. In a pipe, those of its start.
        white: The degrees of freedom of white noise's energy.
        chunk: The most windows to read at a time.
        notes: The choices that were made.
        abouts, unused: The recordings that hold a sensor, and the others.
        dead: The sensors to take for lost throughout.
    """

    def __init__(
        self,
        recordings: Sequence[Recording],
        samples: float,
        rate: float | None,
        band: ArrayLike | None,
        channels: ArrayLike | None = None,
    ) -> None:
        self._picks = pick_channels(recordings, channels)
        self._used = {pick.source: recordings[pick.source] for pick in self._picks}
        self.unused = [each.about for i, each in enumerate(recordings) if i not in self._used]
        self.recordings = recordings = list(self._used.values())
        self.abouts = [each.about for each in recordings]
        first = self.abouts[0]
        self.count = len(self._picks)
        self.dead = np.zeros(self.count, bool)
        self.frame = sum(about.frame for about in self.abouts)
        self.samples = checks.whole("samples", samples, 1, MAX_WINDOW_BYTES // self.frame)
        self.is_complex = first.components == 2
        for each in recordings:
            if each.about.components != first.components:
                raise InputError(
                    f"of {first.name} and {each.about.name}, one is real and one complex"
                )
            if each.wait and len(recordings) > 1:
                raise InputError(f"{each.about.name} is a pipe, and must be the only source")
        self.wait = recordings[0].wait
        self.rate, note = _rate(self.abouts, rate)
        self.notes = [text for text in (*(about.note for about in self.abouts), note) if text]
        if channels is not None:
            numbers = ", ".join(str(pick.number) for pick in self._picks)
            self.notes.append(f"Only these channels are used: {numbers}.")
        self.band = None if band is None else Band(band, self.samples, self.rate, self.is_complex)
        self.white = self.band.degrees if self.band else self.samples * first.components
        self.chunk = max(
            min(_CHUNK_BYTES // (self.frame * self.samples), _CHUNK_ENERGIES // self.count), 1
        )
        self.length = 0 if self.wait else self._common_length()
        self._channels: list[Channel] = []

    def _common_length(self) -> int:
        lengths = [(each.length or 0, each.about.name) for each in self.recordings]
        (least, shortest), (most, longest) = min(lengths), max(lengths)
        if most > least >= self.samples:
            checks.warn(
                f"the lengths differ: {shortest} has {least:,} samples and {longest} {most:,}. "
                f"Only the first {least:,} are read"
            )
        return self._holding_a_window(shortest, least)

    def _holding_a_window(self, name: str, length: int) -> int:
        if length < self.samples:
            raise InputError(f"{name} has {length:,} samples, less than one window")
        return length

    def read_ahead(self, stop: int | None) -> bool:
        """Hold a pipe's samples up to `stop`, or else twice as many as now. Whether any came."""
        if not self.wait:
            return False
        before, most = self.length, max(_HEAD_BYTES // self.frame, self.samples)
        if stop and stop > most:
            raise InputError(f"noise must end within a pipe's first {most:,} samples; got {stop:,}")
        stop = stop or min(max(_HEAD_SAMPLES, _HEAD_WINDOWS * self.samples, 2 * before), most)
        self.length = self._holding_a_window(self.abouts[0].name, min(self.wait(0, stop), stop))
        return self.length > before

    def check_formats(self) -> bool:
        """Whether all raw formats look right. One that does not gets a warning."""
        return all([check_format(each, self.length) for each in self.recordings])  # noqa: C419

    def survey(self, span: range, keep_dc: bool) -> None:
        """Learn each channel's DC offset from blocks all over `span`."""
        size = min(int(np.clip(self.samples, *_BLOCK_SAMPLES)), len(span))
        each = _BLOCKS // _PLACES
        places = int(np.clip(_CHUNK_BYTES // (8 * self.frame * size * each), 2, _PLACES))
        pieces = list(_scattered(len(span) // size, each, places))
        blocks = {}
        for source, recording in self._used.items():
            parts = [recording.read(span.start + i * size, n * size).copy() for i, n in pieces]
            blocks[source] = np.concatenate(parts, axis=1)
        raws = (blocks[pick.source][pick.row] for pick in self._picks)
        self._channels = [Channel(raw.reshape(-1, size, raw.shape[1]), keep_dc) for raw in raws]

    def _read(self, start: int, size: int) -> list[Array]:
        """Each sensor's raw[sample, component]."""
        parts = {source: recording.read(start, size) for source, recording in self._used.items()}
        return [parts[pick.source][pick.row] for pick in self._picks]

    def _blank_stuck(self, raws: list[Array], out: Floats, counts: Ints) -> None:
        """A channel that holds one value is dead, unless all do, as under a clipped carrier."""
        stuck = [c.stuck(raw, row) for c, raw, row in zip(self._channels, raws, out, strict=True)]
        if not any(windows.size for windows in stuck):
            return
        everywhere = np.bincount(np.concatenate(stuck)) == self.count
        for sensor, windows in enumerate(stuck):
            alone = windows[~everywhere[windows]]
            # The windows beside a stuck one hold a part of its run.
            lost = np.clip(np.concatenate([alone - 1, alone, alone + 1]), 0, out.shape[1] - 1)
            out[sensor, lost] = np.nan
            counts[sensor, 1] += alone.size

    def energies(
        self, start: int, out: Floats, usual: Floats | None = None, high_pass: bool = False
    ) -> Ints:
        """Fill out[sensor, window], from the sample `start` on.

        Windows with NaN or infinite samples, and those with dropouts, get NaN. The result counts
        the two kinds for each sensor. `usual[sensor]` is the range of its noise's energies.
        """
        raws = self._read(start, out.shape[1] * self.samples)
        counts = np.zeros((self.count, 2), np.int64)
        for index, (raw, channel, row) in enumerate(zip(raws, self._channels, out, strict=True)):
            if self.dead[index]:
                row[:], counts[index, 1] = np.nan, row.size
                continue
            with np.errstate(invalid="ignore", over="ignore"):
                if self.band:
                    self.band.energies(raw, channel.zero, channel.scale, row)
                elif high_pass:
                    energies_without_rumble(raw, self.samples, channel.scale, row)
                else:
                    window_energies(raw, self.samples, channel.zero, channel.scale, row)
            counts[index] = channel.blank(raw, row, None if usual is None else tuple(usual[index]))
        if self.count > 1:
            self._blank_stuck(raws, out, counts)
        return counts

    @property
    def grains(self) -> Floats:
        """Each sensor's `Channel.grain`."""
        return np.array([channel.grain for channel in self._channels])

    def name(self, sensor: int) -> str:
        """The recording that holds a sensor."""
        return self._used[self._picks[sensor].source].about.name

    def label(self, sensor: int) -> str:
        """A sensor's channel, as `channels` counts them, and its recording."""
        return f"channel {self._picks[sensor].number} (in {self.name(sensor)})"

    def sampled(self, span: range, most: int, high_pass: bool = False) -> tuple[Floats, Ints]:
        """The energies [window, sensor] of `span`, or of `most` windows from all over it, and the
        counts of those that are NaN."""
        windows = len(span) // self.samples
        size = min(self.chunk, max(most // _PLACES, 1) if windows > most else most)
        pieces = list(_scattered(windows, size, max(most // size, 1)))
        energies = np.empty((self.count, sum(count for _, count in pieces)))
        counts, done = np.zeros((self.count, 2), np.int64), 0
        for first, count in pieces:
            start = span.start + first * self.samples
            counts += self.energies(start, energies[:, done : done + count], None, high_pass)
            done += count
        return energies.T, counts
