"""Requests to S3. One that is worth making again fails with a `ConnectionError`, which `retry` waits out."""

import base64
import contextlib
import hashlib
import io
import os
from collections.abc import Callable, Iterator
from typing import Any

from sweep.messages.errors import InputError
from sweep.messages.notices import notice
from sweep.store.retry import Answer, retry

# 409 and 412 say that a conditional write came second. Its sender reads again, and decides anew.
PASSING_STATUSES = (408, 409, 412, 429, 500, 502, 503, 504)
PRECONDITION_FAILED, NOT_IMPLEMENTED = 412, 501
# A writer has work to lose. Anyone else would rather hear that the address is wrong.
WRITER_SECONDS, READER_SECONDS = 300, 3


class Bucket:
    """Credentials, region and endpoint come from AWS's usual variables and files."""

    def __init__(self, name: str) -> None:
        import boto3
        from botocore import UNSIGNED
        from botocore.config import Config
        from botocore.exceptions import BotoCoreError

        self.name, self.retry_seconds = name, READER_SECONDS
        endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL") or None
        try:
            session = boto3.Session(region_name=os.environ.get("AWS_REGION") or None)
            config = Config(
                retries={"total_max_attempts": 1},  # a writer must look at its lease between two attempts
                connect_timeout=5,
                read_timeout=30,
                signature_version=None if session.get_credentials() else UNSIGNED,  # a public bucket
                request_checksum_calculation="when_required",  # not every service that speaks S3 has them
                response_checksum_validation="when_required",
            )
            url = f"https://{endpoint}" if endpoint and "://" not in endpoint else endpoint
            self.client: Any = session.client("s3", endpoint_url=url, config=config)
        except (BotoCoreError, ValueError) as error:
            raise InputError(f"Cannot use s3://{name}: {error}. Check AWS's variables and files.") from None
        for upload in ("PutObject", "UploadPart"):
            self.client.meta.events.register(f"before-call.s3.{upload}", _add_md5)

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """In this block, `retry` waits as long as a writer should."""
        self.retry_seconds = WRITER_SECONDS
        try:
            yield
        finally:
            self.retry_seconds = READER_SECONDS

    def retry(self, request: Callable[[], Answer]) -> Answer:
        """Repeat a request while S3 is away, and say so once."""
        told = False

        def tell(error: BaseException, waited: float) -> None:
            nonlocal told
            if waited > READER_SECONDS and not told:
                notice(f"s3://{self.name} is away: {error}. Trying for up to {self.retry_seconds} s.")
                told = True

        try:
            return retry(request, lambda error: isinstance(error, ConnectionError), self.retry_seconds, tell)
        except (ConnectionError, KeyboardInterrupt):
            self.retry_seconds = READER_SECONDS  # or a sweep that is stopping would wait as long again
            raise

    def names(self, prefix: str) -> list[str]:
        """What is directly under a prefix, which is empty or ends with a slash."""
        pages = self.client.get_paginator("list_objects_v2")
        with _as_os_errors():
            found = pages.paginate(Bucket=self.name, Prefix=prefix, Delimiter="/").build_full_result()
        keys = [each["Key"] for each in found.get("Contents", [])]
        keys += [each["Prefix"] for each in found.get("CommonPrefixes", [])]
        return sorted({key.removeprefix(prefix).rstrip("/") for key in keys} - {""})

    def get(self, key: str) -> tuple[bytes, str]:
        """An object, and its ETag."""
        with _as_os_errors():
            found = self.client.get_object(Bucket=self.name, Key=key)
            return found["Body"].read(), found["ETag"]

    def put(self, key: str, data: bytes) -> None:
        with _as_os_errors():
            self.client.upload_fileobj(io.BytesIO(data), self.name, key)

    def delete(self, key: str) -> None:
        with _as_os_errors():
            self.client.delete_object(Bucket=self.name, Key=key)

    def put_if(self, key: str, etag: str | None, data: bytes) -> None:
        """Only if the object still has this ETag, or with None is still missing."""
        condition = {"IfMatch": etag} if etag else {"IfNoneMatch": "*"}
        self._conditionally(self.client.put_object, condition, Key=key, Body=data)

    def delete_if(self, key: str, etag: str) -> None:
        self._conditionally(self.client.delete_object, {"IfMatch": etag}, Key=key)

    def _conditionally(self, request: Callable[..., Any], condition: dict[str, str], **rest: Any) -> None:
        with _as_os_errors():
            try:
                request(Bucket=self.name, **condition, **rest)
            except self.client.exceptions.ClientError as error:
                etag = condition.get("IfMatch", "")
                if _status(error) == NOT_IMPLEMENTED:
                    request(Bucket=self.name, **rest)
                elif _status(error) == PRECONDITION_FAILED and '"' in etag:  # Some services want no quotes.
                    request(Bucket=self.name, IfMatch=etag.strip('"'), **rest)
                else:
                    raise


def _add_md5(params: dict[str, Any], **_: Any) -> None:
    """A bucket with Object Lock takes no upload without a checksum, and every service knows this one."""
    body = params["body"]
    if hasattr(body, "read"):
        start, data = body.tell(), body.read()
        body.seek(start)
    else:
        data = body
    checksum = hashlib.md5(data, usedforsecurity=False).digest()
    params["headers"]["Content-MD5"] = base64.b64encode(checksum).decode()


@contextlib.contextmanager
def _as_os_errors() -> Iterator[None]:
    from botocore import exceptions

    try:
        yield
    except exceptions.ClientError as error:
        code = error.response.get("Error", {}).get("Code")
        if code == "NoSuchKey":
            raise FileNotFoundError(str(error)) from None
        passing = _status(error) in PASSING_STATUSES or code == "RequestTimeout"
        raise (ConnectionError if passing else OSError)(str(error).rstrip(".")) from None
    except (exceptions.ConnectionError, exceptions.HTTPClientError, exceptions.IncompleteReadError) as error:
        raise ConnectionError(str(error).rstrip(".")) from None
    except exceptions.BotoCoreError as error:
        raise OSError(str(error).rstrip(".")) from None


def _status(error: Any) -> int | None:
    return error.response.get("ResponseMetadata", {}).get("HTTPStatusCode")
