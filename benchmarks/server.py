"""`sweep serve` beside a FastAPI route that does nothing, under the same client and the same uvicorn."""

import contextlib
import json
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

import psutil

import sweep
from benchmarks.timing import print_heading, print_row

K, REQUESTS, CONNECTIONS, TURNS = 10, 6000, 4, 3  # enough requests for a compaction in each turn
EMPTY = """
import fastapi, uvicorn
from sweep.service.server import SETTINGS, _listening

app = fastapi.FastAPI()

@app.post("/decide")
@app.post("/observe")
async def nothing():
    return {"id": "0123456789abcdef-1"}

listener = _listening("127.0.0.1", 0)
print(f"http://127.0.0.1:{listener.getsockname()[1]}", flush=True)
uvicorn.Server(uvicorn.Config(app, **SETTINGS)).run([listener])
"""


@contextlib.contextmanager
def started(*arguments: str) -> Iterator[tuple[psutil.Process, int]]:
    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout
            yield psutil.Process(process.pid), int(process.stdout.readline().rpartition(":")[2])
        finally:
            process.terminate()


def post(connections: list[socket.socket], route: str, bodies: list[dict]) -> list[dict]:
    """A request on each connection at once. The client is bare, so that the server sets the pace."""
    for connection, body in zip(connections, map(json.dumps, bodies), strict=True):
        head = f"Host: 127.0.0.1\r\nContent-Type: application/json\r\nContent-Length: {len(body)}"
        connection.sendall(f"POST {route} HTTP/1.1\r\n{head}\r\n\r\n{body}".encode())
    answers = []
    for connection in connections:
        received = b""
        while not received.rstrip().endswith(b"}"):
            received += connection.recv(4096) or sys.exit("The server has hung up.")
        assert received.startswith(b"HTTP/1.1 200"), received
        answers.append(json.loads(received.partition(b"\r\n\r\n")[2]))
    return answers


def seconds(server: psutil.Process, port: int) -> tuple[float, float]:
    """The wall time and the server's CPU time of a request. Half are decisions, and half outcomes."""
    with contextlib.ExitStack() as stack:
        address = ("127.0.0.1", port)
        connections = [stack.enter_context(socket.create_connection(address)) for _ in range(CONNECTIONS)]
        wall, cpu = time.perf_counter(), sum(server.cpu_times()[:2])
        for turn in range(REQUESTS // CONNECTIONS // 2):
            decisions = post(connections, "/decide", [{}] * CONNECTIONS)
            post(connections, "/observe", [{"id": each["id"], "value": turn % 2} for each in decisions])
        return (time.perf_counter() - wall) / REQUESTS, (sum(server.cpu_times()[:2]) - cpu) / REQUESTS


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        servers = {"An empty FastAPI route": stack.enter_context(started("-c", EMPTY))}
        for name in ("self_tuning", "thompson"):
            sweep.learner(name, K).save(path := f"{folder}/{name}.json")
            command = ("-m", "sweep", "serve", path, "--port", "0")
            servers[f"`sweep serve`, `{name}`"] = stack.enter_context(started(*command))
        turns = [[seconds(*server) for server in servers.values()] for _ in range(TURNS)]
    best = [tuple(map(min, zip(*times, strict=True))) for times in zip(*turns, strict=True)]
    print_heading("Server", "Requests a second", "Against the empty route", "CPU µs a request")
    for name, (wall, cpu) in zip(servers, best, strict=True):
        print_row(name, f"{1 / wall:,.0f}", f"{best[0][0] / wall:.2f}", f"{cpu * 1e6:.0f}")


if __name__ == "__main__":
    main()
