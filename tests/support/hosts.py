"""Network namespaces that stand for hosts. Each starts with loopback alone, and ends with its test.

UHD may broadcast when it looks for a device, so radios are opened only on a `Host` that was never
joined to another.
"""

import os
import subprocess
import sys
import time
from contextlib import ExitStack

_PATIENCE_SECONDS = 90
_IS_ROOT = os.geteuid() == 0


class Host(ExitStack):
    """beside: a host that this one is to be joined to. environment: more variables."""

    def __init__(self, beside=None, **environment):
        super().__init__()
        self._environment = os.environ | {name: str(value) for name, value in environment.items()}
        self._environment["PATH"] += ":/usr/sbin:/sbin"
        self._entry = beside._entry if beside else []
        rights = [] if _IS_ROOT or beside else ["--map-root-user"]
        script = "ip link set lo up && echo ready && exec cat"
        holder = self.start("unshare", "--net", *rights, "sh", "-c", script, stdin=subprocess.PIPE)
        if holder.stdout.readline() != "ready\n":
            reason = holder.stderr.read()
            self.close()
            raise RuntimeError(f"cannot make a network namespace: {reason.strip()}")
        self.pid = holder.pid
        rights = [] if _IS_ROOT else ["--user", "--preserve-credentials"]
        self._entry = ["nsenter", "--target", self.pid, "--net", *rights]

    def start(self, *words, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
        line = list(map(str, [*self._entry, *words]))
        child = self.enter_context(
            subprocess.Popen(line, env=self._environment, text=True, **pipes)
        )
        self.callback(child.kill)
        return child

    def python(self, *words, **options):
        return self.start(sys.executable, *words, **options)

    def harqcomb(self, line, **options):
        return self.python("-m", "harqcomb", *line.split(), **options)

    def run(self, line):
        child = self.start(*line.split())
        out, err = child.communicate(timeout=_PATIENCE_SECONDS)
        assert child.returncode == 0, f"{line}: {out}{err}"
        return out

    def bring_up(self, interface, address):
        self.run(f"ip address add {address}/24 dev {interface}")
        self.run(f"ip link set {interface} up")

    def join(self, other, address, other_address):
        self.run(f"ip link add name near type veth peer name far netns {other.pid}")
        self.bring_up("near", address)
        other.bring_up("far", other_address)


def what_is_denied():
    """Why the tests that are marked `namespaces` cannot all pass here, or None if they can."""
    try:
        Host().close()
        line = "unshare", "--map-root-user", "--mount", "true"
        subprocess.run(line, capture_output=True, text=True, check=True)
        os.close(os.open("/dev/net/tun", os.O_RDWR))
    except subprocess.CalledProcessError as error:
        return f"cannot make a user namespace: {error.stderr.strip()}"
    except (RuntimeError, OSError) as error:
        return str(error)
    return None


def wait_until(condition, *children):
    """Fails if one of the processes ends first."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not condition():
        for child in children:
            assert child.poll() is None, child.stderr.read()
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)


def wait_for_line(child, text):
    seen = []
    for line in child.stderr:
        if text in line:
            return
        seen.append(line)
    raise AssertionError("".join(seen))
