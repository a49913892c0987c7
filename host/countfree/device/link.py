"""Register reads and writes over a line that may corrupt, drop or add bytes."""

import contextlib
import errno
import secrets
import struct
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import serial

from countfree_emulator.common.errors import DeviceError, named
from countfree_emulator.device import protocol

from ..notices import notice

_ATTEMPTS = 6
_URGENT_ATTEMPTS = 20
_POLL_S = 0.02
_STANDARD_BAUD = 115_200
# Bursts at the slow rate before the fast one is tried again. Each failure multiplies them, and so many sound
# bursts at the fast rate make up for all.
_PATIENCE_FACTOR, _MOST_PATIENCE, _FORGIVING_BURSTS = 4, 1024, 64
# A zero byte at the slow rate has no stop bit at the fast one.
# The ones that follow let the device find the next start bit.
_BACK_TO_SLOW = b"\x00\xff\xff"


class Request(NamedTuple):
    """A write of `words`, or else a read of `length` words."""

    address: int
    words: Sequence[int] | None = None
    length: int = 1
    command: int = 0


def _opened(port: str, timeout_s: float) -> serial.Serial:
    def at(baud: int) -> serial.Serial:
        return serial.Serial(port, baud, timeout=_POLL_S, write_timeout=timeout_s, exclusive=True)

    try:
        return at(protocol.BAUD)
    except (OSError, ValueError) as error:
        # On macOS a pseudo-terminal has no call for unusual rates. Its rate means nothing anyway.
        if errno.ENOTTY not in (getattr(each, "errno", None) for each in (error, error.__context__)):
            raise
        return at(_STANDARD_BAUD)


class Link:
    """Sends each request until a sound reply echoes its header.

    With `queue_bytes` set, it can send a burst of requests in one turn-round.
    """

    def __init__(self, port: str, timeout_s: float) -> None:
        self.port, self.timeout_s = port, timeout_s
        self._parser = protocol.FrameParser()
        # A random first tag keeps a reply meant for an earlier host from passing as ours.
        self._tag = secrets.randbits(8)
        self.retries = self.queue_bytes = 0
        self.fast = self._heard_anything = False
        try:
            self._serial = _opened(port, timeout_s)
            self._serial.reset_input_buffer()
        except (OSError, ValueError) as error:
            raise DeviceError(
                f"cannot open the port {port} ({error}): check its name and permissions, and that no "
                "other program has it"
            ) from error
        self._slow_baud = self._serial.baudrate
        self._patience, self._bursts_at_this_rate, self._told_of_slowing = 0, 0, False
        self._hurry_the_bridge()

    def _hurry_the_bridge(self) -> None:
        """An FTDI bridge holds a short reply back for 16 ms. Linux can make that 1 ms; elsewhere it stays."""
        with contextlib.suppress(AttributeError, NotImplementedError, OSError, ValueError):
            self._serial.set_low_latency_mode(True)

    def close(self) -> None:
        """Leave the device at the slow rate, where any host expects it."""
        if self.fast:
            with contextlib.suppress(DeviceError), self._port_errors():
                self.fast = False
                self._exchange([self._framed(Request(0))], self.timeout_s)
                self._serial.baudrate = self._slow_baud
        self._serial.close()

    def speed_up(self) -> None:
        """Go on at the fast rate, if the port has it.

        A request that fails brings the slow one back, for a time that grows while failures go on.
        """
        try:
            self._serial.baudrate = protocol.FAST_BAUD
        except (OSError, ValueError):
            return
        finally:
            with self._port_errors():
                self._serial.baudrate = self._slow_baud
        with self._port_errors():
            self.fast, self._bursts_at_this_rate = True, 0
            if self._exchange([self._framed(Request(0))], self.timeout_s) is None:
                self._slow_down()
            else:
                self._serial.baudrate = protocol.FAST_BAUD

    def read(self, address: int, count: int = 1) -> list[int]:
        return [word for part in reads(address, count) for word in self.transact(part)]

    def write(self, address: int, words: Sequence[int], *, hold_address: bool = False) -> None:
        """Write up to `protocol.MOST_WORDS` words, each exactly once."""
        self.transact(Request(address, words, command=protocol.HOLD_ADDRESS * hold_address))

    def write_urgently(self, address: int, word: int) -> None:
        """Ask again and again within one timeout, as the device may be deaf with an earlier reply."""
        self.transact(Request(address, [word]), _URGENT_ATTEMPTS, self.timeout_s / _URGENT_ATTEMPTS)

    def transact(self, request: Request, attempts: int = _ATTEMPTS, wait_s: float | None = None) -> list[int]:
        """The words that were read."""
        self._heard_anything, tag = False, self._tag
        with self._port_errors():
            for attempt in range(attempts):
                self.retries += attempt > 0
                self._tag = tag
                if replies := self._exchange([self._framed(request)], wait_s or self.timeout_s):
                    self._tell_of_slowing()
                    return replies[0]
                self._slow_down()
        if self._heard_anything:
            raise DeviceError(
                f"{self.port} gave no sound reply in {attempts} attempts: the line is noisy, or what is on "
                "it is not a countfree sensor"
            )
        raise DeviceError(
            f"{self.port} is silent: check the port, the cable, and that the board holds a countfree "
            f"bitstream. A simulated board on a busy computer may need a longer {named('timeout_s')}"
        )

    def burst(self, requests: Sequence[Request], longest_pause_s: float = 0) -> list[list[int]] | None:
        """The words that each request read, in as few turn-rounds as the device's queue allows.

        None if any went astray, or there is no queue. Some may have been carried out all the same.
        """
        if not (self.queue_bytes and requests):
            return None
        self._bursts_at_this_rate += 1
        if self.fast and self._bursts_at_this_rate > _FORGIVING_BURSTS:
            self._patience = 0
        elif not self.fast and 0 < self._patience < self._bursts_at_this_rate:
            self.speed_up()
        batches: list[list[_Framed]] = [[]]
        for each in map(self._framed, requests):
            if sum(len(other.wire) for other in (*batches[-1], each)) > self.queue_bytes and batches[-1]:
                batches.append([])
            batches[-1].append(each)
        replies: list[list[int]] = []
        with self._port_errors():
            for batch in batches:
                if (answered := self._exchange(batch, self.timeout_s + longest_pause_s)) is None:
                    self.retries += 1
                    self._fall_silent()
                    self._slow_down()
                    return None
                replies += answered
        return replies

    def transact_all(self, requests: Sequence[Request]) -> list[list[int]]:
        """For requests that may be carried out twice."""
        return self.burst(requests) or [self.transact(request) for request in requests]

    def _framed(self, request: Request) -> "_Framed":
        self._tag = (self._tag + 1) % 256
        words, command = request.words, request.command | protocol.THEN_FAST * self.fast
        if words is None:
            header = protocol.request_header(self._tag, command, request.address, request.length)
            return _Framed(protocol.framed(header), header, request.length)
        header = protocol.request_header(self._tag, command | protocol.WRITE, request.address, len(words))
        return _Framed(protocol.framed(header + struct.pack(f"<{len(words)}I", *words)), header, 0)

    def _exchange(self, requests: Sequence["_Framed"], wait_s: float) -> list[list[int]] | None:
        """Time in which this process could not run, as on a busy computer, is not held against the device."""
        self._send(b"".join(request.wire for request in requests))
        replies: list[list[int]] = []
        waited_s = 0.0
        while waited_s < wait_s:
            began = time.monotonic()
            received = self._serial.read(max(self._serial.in_waiting, 1))
            waited_s += min(time.monotonic() - began, _POLL_S)
            self._heard_anything |= bool(received)
            for reply in self._parser.feed(received):
                _, header, count = requests[len(replies)]
                # A line that echoes gives back the request, which is never of this length.
                if reply.startswith(header) and len(reply) == len(header) + count * protocol.WORD_BYTES:
                    replies.append(list(struct.unpack(f"<{count}I", reply[len(header) :])))
                    if len(replies) == len(requests):
                        return replies
                    waited_s = 0.0
        return None

    def _send(self, wire: bytes) -> None:
        # pyserial also raises this after a write that went well, if the process was held up meanwhile.
        # One that failed gets no reply, and is sent again.
        with contextlib.suppress(serial.SerialTimeoutException):
            self._serial.write(wire)

    def _fall_silent(self) -> None:
        """Let the device answer what is left of a burst, since each answer sets its rate again."""
        deadline = time.monotonic() + _ATTEMPTS * self.timeout_s
        while self._serial.read(max(self._serial.in_waiting, 1)) and time.monotonic() < deadline:
            pass

    def _slow_down(self) -> None:
        if self.fast:
            self._patience = min(max(self._patience, 1) * _PATIENCE_FACTOR, _MOST_PATIENCE)
            self._bursts_at_this_rate = 0
        self.fast, self._serial.baudrate = False, self._slow_baud
        self._send(_BACK_TO_SLOW)

    def _tell_of_slowing(self) -> None:
        """Only once the slow rate has been answered: a device that is gone is another matter."""
        if self._patience and not (self.fast or self._told_of_slowing):
            self._told_of_slowing = True
            notice(
                f"{self.port} lost a message at {protocol.FAST_BAUD / 1e6:g} Mbaud, so frames come more "
                "slowly until that rate works again; if it goes on, try a shorter cable or another USB socket"
            )

    @contextlib.contextmanager
    def _port_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise DeviceError(f"the port {self.port} failed ({error}): check the cable") from error


class _Framed(NamedTuple):
    wire: bytes
    header: bytes
    words_back: int


def reads(address: int, count: int) -> list[Request]:
    step = protocol.MOST_WORDS
    return [Request(address + start, length=min(count - start, step)) for start in range(0, count, step)]


def writes(address: int, words: Sequence[int]) -> list[Request]:
    step = protocol.MOST_WORDS
    return [Request(address + start, words[start : start + step]) for start in range(0, len(words), step)]
