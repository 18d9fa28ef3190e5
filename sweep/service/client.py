"""A learner that lives in `sweep serve`, with the methods of one that lives in this process."""

import http.client
import json
import os
import selectors
import socket
import threading
import weakref
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

import numpy as np

from sweep.messages.errors import InputError, SweepError
from sweep.online.decisions import Arm, Decision, NotPendingError, read_log, status_frame
from sweep.online.values import as_list, as_number, as_user, paired
from sweep.store.retry import retry

if TYPE_CHECKING:
    import polars as pl

TOKEN_VARIABLE, LOG_END = "SWEEP_TOKEN", "Log-End"
TRANSIENT = (OSError, http.client.HTTPException)


def connect(url: str, *, token: str | None = None, timeout: float = 30) -> "Client":
    """Use the learner of a running `sweep serve`. Any number of threads and processes may do so at once.

    Args:
        url: What the server printed, such as "http://127.0.0.1:8350".
        token: The server's token, if it has one. By default, the environment variable SWEEP_TOKEN.
        timeout: The seconds to wait for an answer, and to keep trying while the server is down. After that a
            call raises `SweepError`.

    Returns:
        An object with a learner's `decide`, `observe`, `observe_many`, `status` and `log`. It connects at its
        first call, and may be forked or pickled.

    Raises:
        InputError: If the URL is not an HTTP one.

    Examples:
        >>> learner = sweep.connect("http://127.0.0.1:8350")  # doctest: +SKIP
        >>> learner.observe(learner.decide().id, 1)  # doctest: +SKIP
    """
    return Client(url, token or os.environ.get(TOKEN_VARIABLE), timeout)


def checked_token(token: str | None) -> str | None:
    """Without the line break that a file of secrets may end with. An empty token is none."""
    token = (token or "").strip()
    if not (token.isascii() and token.isprintable()):
        raise InputError("A token must be printable ASCII, since it goes into an HTTP header.")
    return token or None


class Client:
    """Made by `sweep.connect`. Its methods take, return and refuse what those of `Learner` do.

    A call whose answer is lost is made again. An outcome then still counts once. A decision may then be made
    twice, and the one that nobody heard of stays pending until it expires.
    """

    def __init__(self, url: str, token: str | None, timeout: float) -> None:
        self.url, self._token, self._timeout = str(url).strip(), checked_token(token), as_number(timeout)
        try:
            self._address = urlsplit(self.url)
            is_http = self._address.scheme in ("http", "https") and self._address.port != 0
        except ValueError:
            is_http = False
        if not (is_http and self._address.hostname):
            raise InputError(f"{url!r:.90} is not a server's URL, such as 'http://127.0.0.1:8350'.")
        if self._timeout <= 0:
            raise InputError(f"`timeout` must be a number of seconds above 0, but is {timeout}.")
        self._headers = {"Content-Type": "application/json"}
        if self._token:
            self._headers["Authorization"] = f"Bearer {self._token}"
        self._local = threading.local()

    def decide(
        self, available: Iterable[Arm] | None = None, user: str | int | None = None, context: Any = None
    ) -> Decision:
        """Draw an arm, as `Learner.decide` does."""
        request = {
            "available": None if available is None else as_list(available, "available"),
            "user": None if user is None else as_user(user),
            "context": context,
        }
        given = {key: value for key, value in request.items() if value is not None}
        answer = json.loads(self._call("POST", "/decide", given)[0])
        return Decision(answer["id"], answer["arm"], answer["probability"])

    def observe(self, id: str, value: Any) -> None:
        """Report an outcome, as `Learner.observe` does. An error says why an id is not pending."""
        self._call("POST", "/observe", _outcome(id, value))

    def observe_many(self, ids: Iterable[str], values: Iterable[Any]) -> None:
        """Report a batch of up to about 80,000 outcomes, as `Learner.observe_many` does."""
        self._call("POST", "/observe", list(map(_outcome, *paired(ids, values))))

    def status(self) -> "pl.DataFrame":
        """A frame with a row for each arm, as `Learner.status` gives."""
        return status_frame(json.loads(self._call("GET", "/status")[0]))

    def log(self, drain: bool = False) -> "pl.DataFrame":
        """The decisions, as `Learner.log` gives them. Two callers that drain may get the same rows."""
        content, headers = self._call("GET", "/log?pending=false" if drain else "/log")
        frame = read_log(content)
        if drain:  # only once the rows are here
            self._call("DELETE", f"/log?end={headers[LOG_END]}")
        return frame

    def _call(self, method: str, route: str, request: Any = None) -> tuple[bytes, Any]:
        body = None if request is None else json.dumps(request, default=_plain).encode()
        sent: list[None] = []  # an entry for each attempt that may have reached the server
        try:
            try:
                answer, content = self._attempt(method, route, body, sent)
            except TRANSIENT:  # only now, since `retry` takes a tenth of a request's time to set up
                answer, content = retry(
                    lambda: self._attempt(method, route, body, sent), _is_transient, self._timeout
                )
        except TRANSIENT as error:
            raise SweepError(f"{self.url} has not answered for {self._timeout:g} s: {error}") from None
        if answer.status < 300:
            return content, answer.headers
        try:
            refusal = json.loads(content)
            detail, ids = refusal["detail"], refusal.get("ids")
        except (ValueError, KeyError, TypeError):
            raise SweepError(f"{self.url} answered {answer.status}: {content[:200]!r}") from None
        if not ids:
            raise (InputError if answer.status < 500 else SweepError)(detail)
        outcomes = len(request) if isinstance(request, list) else 1
        if len(sent) > 1 and refusal["error"] == "duplicate" and len(ids) == outcomes:
            return content, answer.headers  # an earlier attempt got through
        raise NotPendingError(detail, list(ids))

    def _attempt(
        self, method: str, route: str, body: bytes | None, sent: list[None]
    ) -> tuple[http.client.HTTPResponse, bytes]:
        connection = self._connection()
        try:
            sent.append(None)
            connection.request(method, self._address.path.rstrip("/") + route, body, self._headers)
            answer = connection.getresponse()
            content = answer.read()
        except BaseException:  # or the next call would read this one's answer
            connection.close()
            raise
        if answer.status in (502, 503, 504):
            raise ConnectionError(content[:300].decode(errors="replace"))
        return answer, content

    def _connection(self) -> http.client.HTTPConnection:
        """An open one for each thread of each process, which is kept from call to call."""
        local = self._local
        if getattr(local, "pid", None) != os.getpid():
            is_secure = self._address.scheme == "https"
            kind = http.client.HTTPSConnection if is_secure else http.client.HTTPConnection
            local.pid, local.connection = os.getpid(), kind(self._address.netloc, timeout=self._timeout)
            local.life = set()  # it ends with the thread or the client
            weakref.finalize(local.life, local.connection.close)
        connection = local.connection
        if connection.sock and _has_hung_up(connection.sock):
            connection.close()
        if not connection.sock:
            connection.connect()
        return connection

    def __reduce__(self) -> tuple[Any, ...]:
        return Client, (self.url, self._token, self._timeout)

    def __repr__(self) -> str:
        return f"<Client of {self.url}>"


def _has_hung_up(sock: socket.socket) -> bool:
    """An idle connection has nothing to read but its end."""
    with selectors.DefaultSelector() as selector:
        selector.register(sock, selectors.EVENT_READ)
        return bool(selector.select(0))


def _is_transient(error: BaseException) -> bool:
    return isinstance(error, TRANSIENT)


def _outcome(id: Any, value: Any) -> dict[str, Any]:
    if isinstance(value, Mapping):
        return {"id": id, "value": {str(arm): as_number(each) for arm, each in value.items()}}
    is_list = isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1
    return {"id": id, "value": list(map(as_number, value)) if is_list else as_number(value)}


def _plain(value: Any) -> Any:
    """For JSON, which lacks NumPy's numbers, Decimal, and mappings other than dict."""
    if isinstance(value, np.number | np.bool_):
        return value.item()
    return dict(value) if isinstance(value, Mapping) else as_number(value)
