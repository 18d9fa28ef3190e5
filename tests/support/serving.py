"""Other processes around a learner: a forked child, a real `sweep serve`, and a client of it."""

import contextlib
import http.client
import json
import os
import pickle
import random
import signal
import subprocess
import sys

import sweep


def in_child(work):
    """What `work` returns in a forked process, which is ended if it hangs."""
    reader, writer = os.pipe()
    if not (child := os.fork()):
        try:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(30)
            os.write(writer, pickle.dumps(work()))
        finally:
            os._exit(0)
    os.close(writer)
    with open(reader, "rb") as pipe:
        answer = pipe.read()
    assert os.waitpid(child, 0)[1] == 0
    return pickle.loads(answer)


class Server:
    def __init__(self, path, *flags, program="import sweep.cli"):
        """`program` runs first, in the server's process."""
        self.command = [sys.executable, "-c", f"{program}; import sweep.cli; sweep.cli.main()", "serve", path]
        self.flags, self.port = flags, 0
        self.start()

    def start(self):
        """On the port that it had before."""
        command = [*self.command, "--port", str(self.port), *self.flags]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        with self.process.stdout as output:
            self.url = output.readline().strip()
        self.port = int(self.url.rpartition(":")[2])

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.terminate()
        return self.process.wait(60)

    def call(self, route, body=None, method=None, **headers):
        """The status, and the answer as JSON if it is that."""
        body = body if body is None or isinstance(body, bytes) else json.dumps(body)
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)) as connection:
            connection.request(method or ("GET" if body is None else "POST"), route, body, headers)
            answer = connection.getresponse()
            is_json = answer.headers["Content-Type"] == "application/json"
            return answer.status, json.load(answer) if is_json else answer.read()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()


def acknowledged(url, decisions, seed):
    """A client's decisions, each with its value. Half of the outcomes go in batches."""
    client, rng, rows, batch = sweep.connect(url, timeout=120), random.Random(seed), [], {}
    for turn in range(decisions):
        decision, value = client.decide(), rng.randrange(8) / 8
        rows.append((*decision, value))
        if turn % 2:
            client.observe(decision.id, value)
        else:
            batch[decision.id] = value
        if len(batch) == 10 or turn == decisions - 1:
            client.observe_many(batch.keys(), batch.values())
            batch = {}
    return rows
