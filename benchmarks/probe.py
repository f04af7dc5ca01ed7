"""What a running process costs, measured from outside it. Linux only."""

import http.client
import time
import zlib
from pathlib import Path


def cpu_seconds(pid):
    """Of all its threads, to the nanosecond: the clock that `clock_getcpuclockid` gives."""
    return time.clock_gettime(~pid << 3 | 2)


def _field(pid, file, name):
    lines = Path(f"/proc/{pid}/{file}").read_text().splitlines()
    return int(next(line for line in lines if line.startswith(name + ":")).split()[1])


def peak_megabytes(pid):
    return _field(pid, "status", "VmHWM") * 1024 / 1e6


def resident_megabytes(pid):
    return _field(pid, "status", "VmRSS") * 1024 / 1e6


def written_megabytes(pid):
    """What it sent towards the disk, SQLite's write-ahead log included."""
    return _field(pid, "io", "write_bytes") / 1e6


def wait_until_idle(pid):
    while True:
        before = cpu_seconds(pid)
        time.sleep(0.3)
        if cpu_seconds(pid) - before < 0.01:
            return


def scrape(port):
    """Seconds to the last byte, and the body. It asks for gzip, as Prometheus does."""
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=300)
    began = time.perf_counter()
    connection.request("GET", "/metrics", headers={"Accept-Encoding": "gzip", "Accept": "text/plain"})
    response = connection.getresponse()
    body = response.read()
    seconds = time.perf_counter() - began
    connection.close()
    assert response.status == 200, body[:500]
    return seconds, body


def text_of(body):
    return zlib.decompress(body, 31) if body.startswith(b"\x1f\x8b") else body
