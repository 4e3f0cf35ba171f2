"""A stand-in for KUKA's cabinet: a process that speaks FRI 1.15 on 127.0.0.1, with an arm that follows its commands.

It judges nothing, and it is no model of the real cabinet's limits or brakes. Tests judge the motion from its log.
"""

import json
import os
import select
import socket
import struct
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from enum import IntEnum
from pathlib import Path

import numpy as np

JOINTS = 7
CLIENT = ("127.0.0.1", 30200)
BENT = (0.0, 0.5, 0.0, -1.3, 0.0, 1.0, 0.0)
"""A start posture in rad, from which the TCP can move every way."""
CYCLE = np.dtype(
    [("time", "f8"), ("session", "f8"), ("answered", "f8"), ("command", "f8", JOINTS), ("posture", "f8", JOINTS)]
)
"""A row of the log: wall-clock seconds, the `Session`, 1 if the client answered in time, its command (NaN if it gave
none), and where the arm is at the end of the cycle."""

_MONITORING_ID, _COMMAND_ID = 0x245142, 0x34001
_ANSWERS_PER_STATE = 20
_SYNCHRONISED = 1e-3  # rad between the command and the arm, within which the client gets control
_PATIENCE = 2.0  # seconds without an answer, after which the session starts anew
_PRIORITY = 90  # Above the driver's 80: a real cabinet keeps its period however busy our computer is.


class Session(IntEnum):
    IDLE = 0
    MONITORING_WAIT = 1
    MONITORING_READY = 2
    COMMANDING_WAIT = 3
    COMMANDING_ACTIVE = 4


@dataclass
class Conditions:
    """What a test can change at run time."""

    highest_session: int = Session.COMMANDING_ACTIVE
    silent: bool = False
    safety_stop: bool = False
    drives_on: bool = True
    external_torque: tuple = (0.0,) * JOINTS


class Cabinet:
    """The handle of a running cabinet. Each change holds from the cabinet's next cycle."""

    def __init__(self, process, log, period):
        self.process, self.period = process, period
        self._log, self._conditions = log, Conditions()

    def cycles(self, since=0):
        """The log from row `since` on, as an array of `CYCLE`."""
        data = self._log.read_bytes()
        return np.frombuffer(data, CYCLE, len(data) // CYCLE.itemsize)[since:]

    @property
    def session(self):
        cycles = self.cycles()
        return Session(int(cycles["session"][-1])) if len(cycles) else Session.IDLE

    @property
    def posture(self):
        return self.cycles()["posture"][-1]

    def pause(self, session=Session.MONITORING_READY):
        """Leave COMMANDING_ACTIVE for `session`, as a pause on the pendant does. The arm stands at once."""
        self._set(highest_session=session)

    def resume(self):
        """Give control back once the client commands the posture in which the arm stands."""
        self._set(highest_session=Session.COMMANDING_ACTIVE)

    def go_silent(self, silent=True):
        """Send nothing, as with a pulled cable. The arm stands."""
        self._set(silent=silent)

    def safety_stop(self, stopped=True):
        """Report a stop of level 1. The arm stands, and the session stays as it is."""
        self._set(safety_stop=stopped)

    def drives_off(self, off=True):
        """Report all drives as off. The arm stands, and the session stays as it is."""
        self._set(drives_on=not off)

    def push(self, torque):
        """Report this external torque (7,) in Nm."""
        self._set(external_torque=tuple(map(float, torque)))

    def _set(self, **changes):
        vars(self._conditions).update(changes)
        self.process.stdin.write(json.dumps(asdict(self._conditions)).encode() + b"\n")


@contextmanager
def running_cabinet(start=BENT, period=0.01):
    """Yields a `Cabinet` whose arm starts at `start` (7,), and which sends every `period` seconds (whole ms)."""
    with tempfile.NamedTemporaryFile() as log:
        command = [sys.executable, __file__, log.name, json.dumps(list(map(float, start))), str(round(period * 1000))]
        with subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0, start_new_session=True) as process:
            yield Cabinet(process, Path(log.name), period)


def _varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


def _field(number, value):
    """One field in protobuf's wire format: an integer, a double, or a nested message's bytes."""
    if isinstance(value, bytes):
        return _varint(number << 3 | 2) + _varint(len(value)) + value
    if isinstance(value, float):
        return _varint(number << 3 | 1) + struct.pack("<d", value)
    return _varint(number << 3) + _varint(value)


def _message(fields):
    """Encodes {field number: value}. A dict is a nested message, and a list a repeated field."""
    return b"".join(
        _field(number, _message(item) if isinstance(item, dict) else item)
        for number, value in fields.items()
        for item in (value if isinstance(value, list) else [value])
    )


def _read_varint(data):
    size = next(index for index, byte in enumerate(data) if byte < 128) + 1
    return sum((byte & 127) << 7 * index for index, byte in enumerate(data[:size])), data[size:]


def _parse(data):
    """Decodes one level of a message into {field number: [values]}."""
    fields = {}
    while data:
        key, data = _read_varint(data)
        if key & 7 == 1:
            value, data = struct.unpack("<d", data[:8])[0], data[8:]
        else:
            value, data = _read_varint(data)
            if key & 7 == 2:
                value, data = data[:value], data[value:]
        fields.setdefault(key >> 3, []).append(value)
    return fields


class _Server:
    """The cabinet's side of one FRI session, in position mode."""

    def __init__(self, start, milliseconds):
        self.conditions = Conditions()
        self._posture, self._milliseconds = start, milliseconds
        self._session = Session.MONITORING_WAIT
        self._sequence = self._reflected = self._answers = self._missed = 0
        self._epoch = time.time_ns()
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind((CLIENT[0], 0))

    def cycle(self, deadline):
        """Sends the state, takes the answers until `deadline`, moves the arm, and returns the log's row."""
        now, conditions = time.time(), self.conditions
        self._session = Session(min(self._session, conditions.highest_session))
        self._sequence += 1
        if not conditions.silent:
            self._socket.sendto(self._state(), CLIENT)
        answered, command = self._listen(deadline)
        powered = conditions.drives_on and not conditions.safety_stop and not conditions.silent
        if command and powered and self._session == Session.COMMANDING_ACTIVE:
            self._posture = command
        row = (now, self._session, answered, command or [np.nan] * JOINTS, self._posture)
        self._advance_session(answered, command)
        return np.array(row, CYCLE).tobytes()

    def _listen(self, deadline):
        answered, command = False, None
        while select.select([self._socket], [], [], max(0.0, deadline - time.monotonic()))[0]:
            answer = _parse(self._socket.recv(2048))
            header = _parse(answer[1][0])
            if header[1] == [_COMMAND_ID]:
                self._reflected = header[2][0]
                answered = header[3] == [self._sequence]
                joints = _parse(answer.get(2, [b""])[0]).get(1)
                command = _parse(joints[0])[1] if joints else None
        return answered, command

    def _advance_session(self, answered, command):
        self._missed = 0 if answered else self._missed + 1
        if self._missed * self._milliseconds > 1000 * _PATIENCE:
            self._session = Session.MONITORING_WAIT
        if self._session == Session.COMMANDING_WAIT:
            answered = bool(command) and np.abs(np.subtract(command, self._posture)).max() < _SYNCHRONISED
        self._answers = self._answers + 1 if answered else 0
        if self._answers >= _ANSWERS_PER_STATE and self._session < self.conditions.highest_session:
            self._session = Session(self._session + 1)
            self._answers = 0

    def _state(self):
        conditions, commanding = self.conditions, int(self._session >= Session.COMMANDING_WAIT)
        seconds, nanoseconds = divmod(self._epoch + self._sequence * self._milliseconds * 10**6, 10**9)
        posture, torque = {1: self._posture}, {1: list(conditions.external_torque)}
        header = {1: _MONITORING_ID, 2: self._sequence, 3: self._reflected}
        # Joints; safety state; each drive, off or active; automatic mode; position control.
        robot = {1: JOINTS, 2: 2 * conditions.safety_stop, 5: [2 * conditions.drives_on] * JOINTS, 6: 2, 7: 0}
        # Measured position and torque; commanded position and torque; external torque; time.
        monitor = {
            1: posture,
            2: torque,
            3: posture,
            4: {1: [0.0] * JOINTS},
            5: torque,
            15: {1: seconds, 2: nanoseconds},
        }
        # Session; excellent quality; send period; an answer to every message.
        connection = {1: int(self._session), 2: 3, 3: self._milliseconds, 4: 1}
        # The interpolator's position; position commands; a joint overlay; tracking performance.
        interpolator = ({1: posture} if commanding else {}) | {10: 1, 11: commanding, 12: 1.0}
        return _message({1: header, 2: robot, 3: monitor, 4: connection, 5: interpolator})


def _serve(log_path, start, milliseconds):
    """Runs until standard input ends. Each line of it holds the `Conditions` as JSON."""
    with suppress(PermissionError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(_PRIORITY))
    server, period, deadline, unread = _Server(start, milliseconds), milliseconds / 1000, time.monotonic(), b""
    with open(log_path, "ab", buffering=0) as log:
        while True:
            if select.select([0], [], [], 0)[0]:
                if not (data := os.read(0, 65536)):
                    return
                *lines, unread = (unread + data).split(b"\n")
                server.conditions = Conditions(**json.loads(lines[-1])) if lines else server.conditions
            # Cycles that this process was too late for are left out, since a cabinet never sends in bursts.
            deadline = max(deadline + period, time.monotonic() + period / 2)
            log.write(server.cycle(deadline))


if __name__ == "__main__":
    _serve(sys.argv[1], json.loads(sys.argv[2]), int(sys.argv[3]))
