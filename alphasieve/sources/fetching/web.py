"""Downloads over HTTP that resume, skip what has not changed, and keep to a service's rate."""

import json
import math
import re
import time
from collections.abc import Callable
from contextlib import nullcontext
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import Self

import httpx

from alphasieve._version import __version__
from alphasieve.data_schema.tables.decoding import DAMAGE
from alphasieve.data_schema.tables.unpacking import MB, check_bytes
from alphasieve.errors import InputError
from alphasieve.execution.progress import Progress
from alphasieve.sources.fetching.manifest import Manifest
from alphasieve.sources.fetching.retrying import KEPT, PassingError, ServiceError, with_retries
from alphasieve.sources.fetching.settings import ServiceSettings
from alphasieve.sources.members import Members, is_zip

Check = Callable[[Path], object]
"""Raises `ValueError` if the file is not what was asked for."""
Validators = dict[str, str]

_CONDITIONS = {"etag": "If-None-Match", "last-modified": "If-Modified-Since"}
_PASSING = (408, 425, 429, 500, 502, 503, 504)
_A_WEEK = 7 * 24 * 3600
_LARGEST_TESTED = 1 << 28


class NoSuchFileError(ServiceError):
    """The server says that it has no such file."""


class WebPageError(ServiceError):
    """The server sends a web page in place of the file."""


class Web:
    def __init__(
        self,
        settings: ServiceSettings,
        progress: Progress,
        *,
        agent: str = "",
        interval: float = 0,
        refusal: str = "",
        ban_minutes: int = 0,
    ) -> None:
        """`interval` is the least time between requests, and `refusal` the remedy for a 403.

        `ban_minutes` is for a service whose 429 shuts us out, and for longer with each further request.
        """
        self._ban_minutes = ban_minutes
        self._settings, self._progress, self._interval = settings, progress, interval
        self._refusal = refusal or "Try later, or download the file in a browser."
        self._next_request = 0.0
        self._client = httpx.Client(
            headers={"User-Agent": agent or f"alphasieve/{__version__}", "Accept-Encoding": "gzip, deflate"},
            timeout=settings.timeout,
            follow_redirects=True,
            event_hooks={"request": [self._keep_pace]},
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()

    def _keep_pace(self, _: httpx.Request) -> None:
        time.sleep(max(self._next_request - time.monotonic(), 0))
        self._next_request = time.monotonic() + self._interval

    def fetch(self, url: str, name: str, manifest: Manifest, check: Check) -> None:
        """Bring the folder's file `name` up to date."""
        draft, known = manifest.draft(name), manifest.intact(name, url)
        validators = self.download(url, draft, check, known.validators if known else {}, shown=True)
        if validators is None:
            manifest.changed[name] = False
        else:
            manifest.accept(name, url, validators)

    def download(
        self, url: str, path: Path, check: Check, known: Validators | None = None, *, shown: bool = False
    ) -> Validators | None:
        """Write `path` whole, or not at all. None if the server's file is still the `known` one."""
        part = _Part(path, url)

        def attempt() -> Validators | None:
            try:
                validators = self._transfer(url, part, known or {}, shown)
            except httpx.TimeoutException:
                cause = f"{url} sent nothing for {self._settings.timeout:g} s"
                raise PassingError(cause, advanced=part.has_advanced()) from None
            except (httpx.TransportError, httpx.DecodingError) as error:
                cause = f"The connection to {url} failed or was cut ({str(error).rstrip('.')[:150]})"
                raise PassingError(cause, advanced=part.has_advanced()) from None
            except (httpx.HTTPError, httpx.InvalidURL) as error:
                raise ServiceError(f"{url} cannot be fetched ({error}). {KEPT} Check --address.") from None
            except InputError as error:
                part.discard()
                raise ServiceError(f"{error} {KEPT}") from None
            if validators is not None:
                part.finish(check)
            return validators

        return with_retries(attempt, self._settings, self._progress)

    def _transfer(self, url: str, part: "_Part", known: Validators, shown: bool) -> Validators | None:
        start, version = part.resumable()
        headers = {_CONDITIONS[key]: value for key, value in known.items()}
        if start:
            headers = {"Range": f"bytes={start}-", "If-Range": version}
        with self._client.stream("GET", url, headers=headers) as response:
            status = response.status_code
            if status == 304 and known:
                return None
            goes_on = response.headers.get("content-range", "").startswith(f"bytes {start}-")
            if status == 416 or (status == 206 and not (goes_on and _version(response) in (version, None))):
                part.discard()
                raise PassingError(f"{url} cannot be resumed")
            if status not in (200, 206):
                raise self._failure(url, response)
            start = start if status == 206 else 0
            if not start:
                part.begin(_version(response))
            megabytes = (start + int(response.headers.get("content-length") or 0)) // MB
            stage = self._progress.stage(f"{part.name} (MB)" if megabytes else part.name, megabytes or None)
            with stage if shown else nullcontext(lambda _: None) as advance, part.path.open("ab") as file:
                counted = 0
                for chunk in response.iter_bytes():
                    file.write(chunk)
                    check_bytes(url, file.tell() - start, response.num_bytes_downloaded)
                    done = (start + response.num_bytes_downloaded) // MB
                    advance(done - counted)
                    counted = done
            return {key: response.headers[key] for key in _CONDITIONS if key in response.headers}

    def _failure(self, url: str, response: httpx.Response) -> Exception:
        answer = f"{url} answered {response.status_code} {response.reason_phrase}".rstrip()
        wait = _seconds_asked(response.headers.get("retry-after", ""))
        if response.status_code == 429 and self._ban_minutes:
            minutes = max(math.ceil(min(wait, _A_WEEK) / 60), self._ban_minutes)
            when = datetime.now() + timedelta(minutes=minutes + 1)
            return ServiceError(
                f"{answer}. {KEPT} Asking sooner may prolong the block, so stop your other downloads from "
                f"there and run the command again in {minutes} minutes (after {when:%H:%M}): it goes on from "
                "where it stopped."
            )
        if response.status_code in _PASSING:
            return PassingError(answer, wait=wait)
        if response.status_code in (404, 410):
            return NoSuchFileError(f"{answer}. {KEPT} Check the name; if the site has moved, give --address.")
        remedy = self._refusal if response.status_code in (401, 403) else "Check --address."
        return ServiceError(f"{answer}. {KEPT} {remedy}")


class _Part:
    """An unfinished download, with a note of which version of which file it is the start of."""

    def __init__(self, target: Path, url: str) -> None:
        self.name, self._target, self._url = target.name, target, url
        self.path, self._note = (target.with_name(target.name + end) for end in (".part", ".version"))
        self._furthest = 0

    def resumable(self) -> tuple[int, str]:
        try:
            url, version = json.loads(self._note.read_bytes())
            size = self.path.stat().st_size
        except (OSError, ValueError):
            return 0, ""
        return (size, version) if url == self._url and version else (0, "")

    def has_advanced(self) -> bool:
        before, self._furthest = self._furthest, max(self._furthest, self.resumable()[0])
        return self._furthest > before

    def begin(self, version: str | None) -> None:
        self.path.write_bytes(b"")
        self._note.write_text(json.dumps([self._url, version]), encoding="utf-8")

    def discard(self) -> None:
        self.path.unlink(missing_ok=True)
        self._note.unlink(missing_ok=True)

    def finish(self, check: Check) -> None:
        with self.path.open("rb") as file:
            is_page = re.match(rb"(\xef\xbb\xbf)?\s*<", file.read(256))
        self.path.replace(self._target)
        self.discard()
        try:
            if is_page:
                raise WebPageError(
                    f"{self._url} sent a web page in place of the data. {KEPT} Open that address in a "
                    "browser: the site may be down or have moved, or your network may want a login."
                )
            check(self._target)
        except (WebPageError, ValueError) as error:
            self._target.unlink()
            if is_page:
                raise
            raise PassingError(
                f"{self._url} sent a file that cannot be used: {str(error).rstrip('.')}"
            ) from None


def _version(response: httpx.Response) -> str | None:
    """What to send as If-Range. Ranges count encoded bytes, so a compressed answer cannot be resumed."""
    if response.headers.get("content-encoding", "identity") != "identity":
        return None
    tag = response.headers.get("etag", "W/")
    return response.headers.get("last-modified") if tag.startswith("W/") else tag


def _seconds_asked(retry_after: str) -> float:
    if retry_after.strip().isdecimal():
        return float(retry_after)
    try:
        return max((parsedate_to_datetime(retry_after) - datetime.now(UTC)).total_seconds(), 0)
    except (ValueError, TypeError):
        return 0


def check_zip(path: Path) -> None:
    """The files of a very large archive are left for `prepare` to check, one by one."""
    try:
        with Members(path) as members:
            for name in members.sizes if path.stat().st_size <= _LARGEST_TESTED else ():
                with members.open(name) as file:
                    while file.read(MB):
                        pass
            is_sound = is_zip(path) and bool(members.sizes)
    except InputError:
        raise
    except DAMAGE:
        is_sound = False
    if not is_sound:
        raise ValueError("it is not a whole zip archive")
