"""HTTP requests with a deadline and a size limit, and PromQL on top of them. A failure raises InputError."""

import json
import time
import urllib.request
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError, URLError
from urllib.parse import quote, urlencode, urlsplit

from controller.signals.series import LARGEST_VALUE
from controller.signals.settings import HttpAccess, QuerySource
from drivers.inputs.errors import InputError
from drivers.inputs.text import MIB, decode, read_text

MAX_DOWNLOAD_BYTES = 20 * MIB


class EmptyResultError(InputError):
    """Prometheus answered, but with no number to use."""


def public_name(url: str) -> str:
    """Without the query string, where services put their keys."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc}{parts.path}"


def download(url: str, access: HttpAccess, limit_bytes: int = MAX_DOWNLOAD_BYTES) -> str:
    name = public_name(url)
    deadline_s = time.monotonic() + access.timeout_s
    body = bytearray()
    try:
        with _opener().open(_request(url, access), timeout=access.timeout_s) as response:
            while len(body) + (response.length or 0) <= limit_bytes and (block := response.read1(65536)):
                body += block
                if time.monotonic() > deadline_s:
                    raise TimeoutError("timed out")
            if len(body) + (response.length or 0) > limit_bytes:
                raise InputError(f"{name}: larger than the limit of {limit_bytes / MIB:g} MiB")
            if response.length:
                raise InputError(f"{name}: the answer was cut short")
    except HTTPError as error:
        with error:
            raise InputError(f"{name}: HTTP {error.code} {error.reason}{_prometheus_error(error)}") from None
    except OSError as error:
        raise InputError(f"{name}: {error.reason if isinstance(error, URLError) else error}") from None
    except (HTTPException, ValueError) as error:  # their texts can quote the address or a header, and so the token
        raise InputError(f"{name}: the request failed ({type(error).__name__})") from None
    return decode(bytes(body), name)


def query_number(source: QuerySource, at_s: float | None = None, window_s: float | None = None) -> float:
    """The query's one result, now or at an instant."""
    assert source.prometheus
    assert source.query
    query = source.query.replace("$window", f"{round(window_s * 1000)}ms") if window_s else source.query
    parameters = {"query": query} | ({} if at_s is None else {"time": f"{at_s:.3f}"})
    url = f"{source.prometheus.rstrip('/')}/api/v1/query?{urlencode(parameters)}"
    text = download(url, source, 1 * MIB)
    try:
        values = _values(json.loads(text)["data"])
    except (ValueError, LookupError, TypeError, RecursionError):
        raise InputError(f"{public_name(url)}: expected Prometheus's answer to an instant query") from None
    if not values:
        raise EmptyResultError("the query has no result; check its names, or add 'or vector(0)' if none means 0")
    if len(values) > 1:
        raise InputError(f"the query gives {len(values)} series: wrap it in sum()")
    if not 0 <= values[0] <= LARGEST_VALUE:
        raise EmptyResultError(f"the query gives {values[0]:g}, which is not an amount")
    return values[0]


def _values(data: dict[str, Any]) -> list[float]:
    if data["resultType"] == "scalar":
        return [float(data["result"][1])]
    return [float(series["value"][1]) for series in data["result"]]


def _opener() -> urllib.request.OpenerDirector:
    """For HTTP alone: the default one would follow a redirect to FTP."""
    opener = urllib.request.OpenerDirector()
    for handler in (
        urllib.request.ProxyHandler,
        urllib.request.UnknownHandler,
        urllib.request.HTTPHandler,
        urllib.request.HTTPSHandler,
        urllib.request.HTTPDefaultErrorHandler,
        urllib.request.HTTPRedirectHandler,
        urllib.request.HTTPErrorProcessor,
    ):
        opener.add_handler(handler())
    return opener


def _request(url: str, access: HttpAccess) -> urllib.request.Request:
    token = read_text(access.token_file, 1 * MIB).strip() if access.token_file else ""
    request = urllib.request.Request(url.replace("{token}", quote(token, safe="")), headers={"User-Agent": "emsd"})
    if token and "{token}" not in url:
        request.add_unredirected_header("Authorization", f"Bearer {token}")
    return request


def _prometheus_error(error: HTTPError) -> str:
    try:
        answer = json.loads(error.read(4096))
        return f": {answer['error'][:200]}" if "errorType" in answer else ""
    except (OSError, HTTPException, ValueError, LookupError, TypeError, RecursionError):
        return ""
