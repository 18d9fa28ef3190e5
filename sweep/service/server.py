"""The routes of `sweep serve`, what may reach them, and the process that listens."""

import contextlib
import functools
import hmac
import io
import ipaddress
import json
import math
import os
import signal
import socket
from collections.abc import Callable, Coroutine, Iterable, Mapping
from importlib.metadata import version
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from pydantic import (
    BaseModel,
    ConfigDict,
    Discriminator,
    Field,
    StringConstraints,
    Tag,
    TypeAdapter,
    ValidationError,
)
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sweep.messages.errors import InputError, SweepError
from sweep.messages.notices import notice
from sweep.online.decisions import NotPendingError, as_text, log_frame
from sweep.online.learner import Learner
from sweep.service.client import LOG_END, TOKEN_VARIABLE, checked_token
from sweep.service.served import ServedLearner

MAX_BODY_BYTES = 4 * 2**20  # a batch of about 80,000 outcomes
NOT_PENDING = {"unknown": 404, "expired": 410, "duplicate": 409}  # the gravest first
SETTINGS: dict[str, Any] = {
    "lifespan": "off",
    "ws": "none",
    "log_level": "warning",
    "access_log": False,
    "proxy_headers": False,
    "timeout_keep_alive": 75,
    "timeout_graceful_shutdown": 5,
}

Name = Annotated[str, StringConstraints(min_length=1, max_length=256)]
Text = Annotated[str, StringConstraints(max_length=1000)]
Number = Annotated[float, Field(allow_inf_nan=False)]


class _Body(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class DecideRequest(_Body):
    available: list[Any] | None = Field(None, description="The arms to choose among. By default, all")
    user: Name | int | None = Field(None, description="While a user's decision is pending, it is given again")
    context: dict[str, Text | int | float | bool | None] | None = Field(
        None, description="What is known before the decision, if the learner was made with contexts"
    )


class DecideAnswer(BaseModel):
    id: str
    arm: str | int
    probability: float | None


class ObserveRequest(_Body):
    id: Name
    value: Number | bool | list[Number] | dict[str, Number] = Field(
        description="The loss or the reward. A rule with full information takes every arm's"
    )


class ObserveAnswer(BaseModel):
    observed: int


class ArmStatus(BaseModel):
    arm: str | int
    decisions: int
    pending: int
    mean: float | None
    probability: float | None


class Refusal(BaseModel):
    error: Literal["duplicate", "expired", "unknown", "invalid", "forbidden", "too_large", "unavailable"]
    detail: str
    ids: dict[str, str] = Field({}, description="Why each refused id is not pending")


Outcomes = Annotated[
    Annotated[ObserveRequest, Tag("")] | Annotated[list[ObserveRequest], Tag("outcome")],
    Discriminator(lambda body: "outcome" if isinstance(body, list) else ""),
]


class JsonRoute(APIRoute):
    """A route whose only parameter is its `body`, which is read as JSON whatever `curl -d` calls it.

    It skips FastAPI's general solver of parameters, which takes longer than the learner and its journal.
    """

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        validate = TypeAdapter(self.endpoint.__annotations__["body"]).validate_python

        async def handle(request: Request) -> Response:
            try:
                body = validate(json.loads(await request.body() or b"null"))
            except ValidationError as error:
                raise RequestValidationError(error.errors()) from None
            except (ValueError, RecursionError):
                raise InputError("The body is not JSON.") from None
            return await self.endpoint(body)

        return handle


def make_app(served: ServedLearner, token: str | None) -> FastAPI:
    """The routes are coroutines that do not wait while they use the learner, so they take turns with it."""
    app = FastAPI(
        title="sweep serve",
        version=version("bandit-sweep"),
        docs_url=None,  # those pages load their scripts from elsewhere
        redoc_url=None,
        responses=_refusals({422: "A bad request", 503: "The journal cannot be written"}),
    )
    app.add_middleware(Gate, token=token)
    _explain_errors(app, served)

    post = functools.partial(app.router.add_api_route, methods=["POST"], route_class_override=JsonRoute)

    async def decide(body: DecideRequest | None = None) -> Response:
        """Draw an arm."""
        with served.changing() as learner:
            decision = learner.decide(**vars(body) if body else {})
        return _json(decision._asdict())

    async def observe(body: Outcomes) -> Response:
        """Report an outcome, or a list of them. A list is taken whole or not at all."""
        with served.changing() as learner:
            if isinstance(body, list):
                learner.observe_many([each.id for each in body], [_value(each, learner) for each in body])
            else:
                learner.observe(body.id, _value(body, learner))
        return _json({"observed": len(body) if isinstance(body, list) else 1})

    not_pending = {404: "An unknown id", 409: "It has had its outcome", 410: "It has expired"}
    post("/decide", decide, response_model=DecideAnswer)
    post("/observe", observe, response_model=ObserveAnswer, responses=_refusals(not_pending))

    @app.get("/status", response_model=list[ArmStatus])
    async def status() -> Response:
        """How each arm is doing."""
        with served.changing() as learner:
            rows = learner._status()
        return _json([row if math.isfinite(row["mean"] or 0) else row | {"mean": None} for row in rows])

    parquet = "application/vnd.apache.parquet"

    @app.get("/log", response_class=Response, responses={200: {"content": {parquet: {}}}})
    async def log(pending: bool = True) -> Response:
        """The decisions as Parquet, for `sweep advise`. The header Log-End is for `DELETE /log`."""
        with served.changing() as learner:
            copied, entries = learner._copy_of_log(with_pending=pending)
            names = learner.arms, learner._joiner.options.context
        file = io.BytesIO()
        await run_in_threadpool(lambda: log_frame(copied, entries, *names).write_parquet(file))
        return Response(file.getvalue(), media_type=parquet, headers={LOG_END: str(copied.end)})

    @app.delete("/log", status_code=204)
    async def drain(end: int) -> None:
        """Forget the rows that `GET /log?pending=false` gave. `end` is that answer's header Log-End."""
        with served.changing() as learner:
            if not 0 <= end <= learner._joiner.ledger.log.end:
                raise InputError(f"`end` must be the header {LOG_END} of an answer to GET /log.")
            learner._joiner.drain(end)

    @app.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
    async def metrics() -> Response:
        """The counts and the status, for Prometheus."""
        with served.changing() as learner:
            text = generate_latest(LearnerMetrics(learner))
        return Response(text, media_type=CONTENT_TYPE_LATEST)

    @app.get("/health")
    async def health() -> dict[str, str]:
        """Whether the server can take decisions. It needs no token."""
        with served.changing():
            return {"status": "ok"}

    return app


def _value(outcome: ObserveRequest, learner: Learner) -> Any:
    if not isinstance(outcome.value, dict):
        return outcome.value
    return {
        arm: outcome.value[str(arm)] for arm in learner.arms if str(arm) in outcome.value
    }  # keys are text


def _refusals(meanings: Mapping[int, str]) -> dict[int | str, dict[str, Any]]:
    return {status: {"model": Refusal, "description": meaning} for status, meaning in meanings.items()}


def _json(content: Any, status: int = 200) -> Response:
    """In ASCII, which can hold any name."""
    return Response(json.dumps(content) + "\n", status, media_type="application/json")


def _refusal(status: int, error: str, detail: object, **more: Any) -> Response:
    return _json({"error": error, "detail": str(detail), **more}, status)


def _explain_errors(app: FastAPI, served: ServedLearner) -> None:
    @app.exception_handler(NotPendingError)
    async def not_pending(request: Request, error: NotPendingError) -> Response:
        reasons = served.reasons(error.ids)
        id = min(reasons, key=lambda id: list(NOT_PENDING).index(reasons[id]))
        cause = {
            "unknown": "This learner did not make it, or has long forgotten it",
            "expired": "It has expired. If that is common, raise max_age or max_pending",
            "duplicate": "It has had its outcome, which counts once",
        }[reason := reasons[id]]
        detail = f"No pending decision has the id {id!r:.90} ({reason}). {cause}. Nothing was learnt."
        return _refusal(NOT_PENDING[reason], reason, detail, ids=reasons)

    @app.exception_handler(InputError)
    async def invalid(request: Request, error: InputError) -> Response:
        return _refusal(422, "invalid", error)

    @app.exception_handler(RequestValidationError)
    async def malformed(request: Request, error: RequestValidationError) -> Response:
        first = error.errors()[0]
        place = [str(part) for part in first["loc"] if part != ""] or ["The body"]
        if first["type"] == "model_type":
            return _refusal(422, "invalid", f"{'.'.join(place)} must be a JSON object.")
        last = next((at for at, part in enumerate(place) if part in ("value", "user")), len(place))
        last = 1 if place[0] == "context" else last  # what follows is the name of a type
        return _refusal(422, "invalid", f"{'.'.join(place[: last + 1]):.200}: {first['msg']}.")

    @app.exception_handler(HTTPException)
    async def no_route(request: Request, error: HTTPException) -> Response:
        answer = _refusal(error.status_code, "invalid", f"{error.detail}. /openapi.json lists the routes.")
        answer.headers.update(error.headers or {})
        return answer

    @app.exception_handler(SweepError)
    async def unavailable(request: Request, error: SweepError) -> Response:
        notice(f"Error: {error}")
        return _refusal(503, "unavailable", f"{error} The request changed nothing.")


class Gate:
    """Lets a request through if its caller is allowed and its body is not too large."""

    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self.app, self.authorization = app, token and f"Bearer {token}".encode()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers = dict(scope["headers"])
        if refusal := self._refusal(scope["path"], headers):
            return await refusal(scope, receive, send)
        body, has_more = bytearray(), True
        while has_more:
            message = await receive()
            if message["type"] == "http.disconnect":
                return None
            body += message["body"]
            has_more = message.get("more_body", False)
            if max(len(body), int(headers.get(b"content-length", 0))) > MAX_BODY_BYTES:
                detail = f"A request may have {MAX_BODY_BYTES:,} bytes. Send the batch in parts."
                return await _refusal(413, "too_large", detail)(scope, receive, send)

        async def whole_body() -> Message:
            return {"type": "http.request", "body": bytes(body)}

        return await self.app(scope, whole_body, send)

    def _refusal(self, path: str, headers: Mapping[bytes, bytes]) -> Response | None:
        if self.authorization:
            if path == "/health" or hmac.compare_digest(
                headers.get(b"authorization", b""), self.authorization
            ):
                return None
            answer = _refusal(401, "forbidden", "Send the server's token, as `Authorization: Bearer TOKEN`.")
            answer.headers["WWW-Authenticate"] = "Bearer"
            return answer
        # A web page in a browser on this machine can reach loopback too, directly or by rebinding its name
        if b"origin" in headers or not _names_loopback(headers.get(b"host", b"localhost")):
            detail = f"With no {TOKEN_VARIABLE}, this server answers only programs that call it on loopback."
            return _refusal(403, "forbidden", detail)
        return None


@functools.lru_cache(maxsize=16)
def _names_loopback(host: bytes) -> bool:
    with contextlib.suppress(ValueError):
        name = urlsplit(f"//{host.decode()}").hostname or ""
        return name == "localhost" or ipaddress.ip_address(name).is_loopback
    return False


class LearnerMetrics(Collector):
    def __init__(self, learner: Learner) -> None:
        self.learner = learner

    def collect(self) -> Iterable[Metric]:
        rows, counts = self.learner._status(), self.learner.counts()
        for name, kind, meaning in [
            ("decisions", CounterMetricFamily, "Decisions made"),
            ("pending", GaugeMetricFamily, "Decisions that wait for an outcome"),
            ("mean", GaugeMetricFamily, "The mean of the values"),
            ("probability", GaugeMetricFamily, "The chance in the next decision"),
        ]:
            metric = kind(f"sweep_{name}", meaning, labels=["arm"])
            for row in rows:
                metric.add_metric([as_text(row["arm"])], math.nan if row[name] is None else row[name])
            yield metric
        for name, meaning in {
            "observed": "Decisions that have had their outcome",
            "expired": "Decisions that have expired",
            "clipped": "Values that were outside the scale",
            "unlogged": "Rows that the full log has lost",
        }.items():
            yield CounterMetricFamily(f"sweep_{name}", meaning, counts[name])
        yield GaugeMetricFamily("sweep_held", "Outcomes that wait for earlier ones", self.learner.held)
        yield GaugeMetricFamily(
            "sweep_warnings", "Kinds of warning in its output", len(self.learner._joiner.warned)
        )


def serve(path: str, host: str, port: int, token: str | None, keywords: Mapping[str, Any]) -> None:
    """Serve a saved learner until SIGINT or SIGTERM, and then save it. `keywords` are `load_learner`'s."""
    token = checked_token(token)
    if not (token or _names_loopback(_in_url(host).encode())):
        raise InputError(
            f"--host {host} would let other machines in, so it needs a token. Set {TOKEN_VARIABLE} to a long "
            "random text, here and for each caller."
        )
    with contextlib.closing(ServedLearner(path, keywords)) as served, _listening(host, port) as listener:
        config = uvicorn.Config(make_app(served, token), **SETTINGS)
        server = uvicorn.Server(config)
        for stop in (signal.SIGINT, signal.SIGTERM):  # uvicorn raises them again once it has stopped
            signal.signal(stop, server.handle_exit)
        print(f"http://{_in_url(host)}:{listener.getsockname()[1]}", flush=True)
        server.run([listener])


def _in_url(host: str) -> str:
    return f"[{host}]" if ":" in host else host


def _listening(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error
        raise InputError(
            f"Cannot listen on {_in_url(host)}:{port}: {cause}. Try another --port or --host."
        ) from None
    # asyncio turns off Nagle's algorithm, which would hold each answer for 40 ms, only if TCP is named
    return socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP, listener.detach())
