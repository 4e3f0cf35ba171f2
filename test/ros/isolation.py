"""Cuts this process and its children off from every network, since the FRI client listens on all interfaces."""

import ctypes
import fcntl
import os
import socket
import struct
from pathlib import Path

_NEW_MOUNTS, _NEW_USERS, _NEW_NETWORK = 0x20000, 0x10000000, 0x40000000
_PRIVATE_MOUNTS = 0x44000  # MS_REC | MS_PRIVATE
_SET_INTERFACE_FLAGS, _UP = 0x8914, 1


def isolate():
    """Enters a network namespace with only loopback, and a /dev/shm of its own, which Fast DDS also talks through.

    Call it before any thread starts, and so before importing NumPy. Raises `OSError` where the system forbids it.
    """
    libc, user, group = ctypes.CDLL(None, use_errno=True), os.geteuid(), os.getegid()

    def check(result):
        if result:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))

    check(libc.unshare(_NEW_NETWORK | _NEW_MOUNTS | (_NEW_USERS if user else 0)))
    if user:
        for name, text in (("setgroups", "deny"), ("uid_map", f"{user} {user} 1"), ("gid_map", f"{group} {group} 1")):
            Path("/proc/self", name).write_text(text)
    check(libc.mount(None, b"/", None, ctypes.c_ulong(_PRIVATE_MOUNTS), None))
    check(libc.mount(b"tmpfs", b"/dev/shm", b"tmpfs", ctypes.c_ulong(0), None))
    with socket.socket() as handle:
        fcntl.ioctl(handle, _SET_INTERFACE_FLAGS, struct.pack("16sH22x", b"lo", _UP))


def is_isolated():
    """Whether no address but loopback's can be reached."""
    routes = Path("/proc/thread-self/net/route").read_text().splitlines()[1:]
    return all(route.split()[0] == "lo" for route in routes)
