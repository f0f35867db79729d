"""Servers that tests and benchmarks start on loopback."""

import socket
import subprocess
import time
import urllib.request
from contextlib import contextmanager, suppress

import psutil

START_TIMEOUT_S = 120


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def fetch(url):
    """The text at a loopback address, whatever proxy the environment names."""
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(url, timeout=START_TIMEOUT_S) as response:
        return response.read().decode()


@contextmanager
def listening(command, port, log, ready="", **popen_options):
    """Wait for a command to listen and to log `ready`; end it and its children afterwards."""
    with log.open("w") as output:
        process = psutil.Popen(
            [str(part) for part in command],
            stdout=output,
            stderr=subprocess.STDOUT,
            **popen_options,
        )
    try:
        deadline = time.monotonic() + START_TIMEOUT_S
        while not (_accepts(port) and ready in log.read_text()):
            assert process.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.1)
        yield process
    finally:
        with suppress(psutil.NoSuchProcess):
            for member in [process, *process.children(recursive=True)]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
        process.wait()


def _accepts(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
