"""One writer to a folder, on any file system.

Many cluster file systems have no ``flock``, or one that holds on a single node. So a holder leaves a file
that says who it is, and touches it every few seconds. A holder on this machine is looked up among the
processes; one elsewhere counts as gone when its file has been still for `SILENCE_SECONDS`. That can misjudge
a suspended process, so a holder must check `FolderLock.is_held` before it changes anything that is shared.
No file stays open, so Windows and NFS can delete the folder.
"""

import errno
import getpass
import json
import os
import random
import secrets
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path

import psutil

from alphasieve.errors import RunFolderError

BEAT_SECONDS = 2.0
SILENCE_SECONDS = 60.0
_BEATS_WATCHED = 4
"""Even a file that looks old is watched this long, since the machines' clocks may differ."""
_ATTEMPTS = 50


@dataclass(frozen=True)
class LockHolder:
    user: str
    host: str
    namespace: str
    """Containers can share a host name without seeing each other's processes."""
    pid: int
    started: float
    """Tells the process from a later one with its number."""
    since: str

    @classmethod
    def this_process(cls) -> "LockHolder":
        user, namespace = "an unknown user", ""
        with suppress(OSError, KeyError):
            user = getpass.getuser()
        with suppress(OSError):
            boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
            namespace = f"{boot} {Path('/proc/self/ns/pid').readlink()}"
        since = datetime.now(UTC).strftime("%Y-%m-%d %H:%M:%S UTC")
        return cls(user, socket.gethostname(), namespace, os.getpid(), psutil.Process().create_time(), since)

    @classmethod
    def read(cls, path: Path) -> "LockHolder | None":
        try:
            return cls(**json.loads(path.read_bytes()))
        except (OSError, ValueError, TypeError):
            return None

    def is_running(self) -> bool | None:
        """None if this machine cannot tell."""
        here = self.this_process()
        if (self.host, self.namespace) != (here.host, here.namespace):
            return None
        try:
            process = psutil.Process(self.pid)
            if process.status() == psutil.STATUS_ZOMBIE:
                return False
            # Another start time means another process, or only that the clock was set.
            return abs(process.create_time() - self.started) < 2 or None
        except psutil.NoSuchProcess:
            return False if self.user == here.user else None  # other users' processes may be hidden
        except psutil.Error:
            return None

    def __str__(self) -> str:
        return f"process {self.pid} of {self.user} on {self.host}, since {self.since}"


class FolderLock:
    """Keeps its file in `place`. Messages call what it guards `subject`."""

    def __init__(self, place: Path, subject: Path) -> None:
        self.token = secrets.token_hex(4)
        self._place, self._subject = place, subject
        self._file = place / f"lock-{self.token}.json"
        self._released = threading.Event()

    def acquire(self, say: Callable[[str], None]) -> None:
        """Announce, then look: of two that try at once, at least one sees the other and steps back."""
        for _ in range(_ATTEMPTS):
            for other in self._others():
                self._outlast(other, say)
                other.unlink(missing_ok=True)
            with suppress(FileNotFoundError, FileExistsError):  # the last holder is removing the folder
                self._place.mkdir(parents=True, exist_ok=True)
                self._file.write_text(json.dumps(asdict(LockHolder.this_process())), encoding="utf-8")
                if not self._others():
                    threading.Thread(target=self._beat, daemon=True).start()
                    return
                self._file.unlink()
            time.sleep(random.SystemRandom().uniform(0, 0.2))
        raise RunFolderError(f"{self._subject} could not be locked. Choose another --out.")

    def is_held(self) -> bool:
        return _last_beat(self._file) is not None

    def release(self) -> None:
        self._released.set()
        for _ in range(_ATTEMPTS):
            try:
                return self._file.unlink(missing_ok=True)
            except PermissionError:  # Windows, while another process reads it
                time.sleep(0.01)
            except OSError:
                return None
        return None

    def _beat(self) -> None:
        while not self._released.wait(BEAT_SECONDS):
            with suppress(OSError):
                os.utime(self._file)

    def _others(self) -> list[Path]:
        try:
            return [path for path in self._place.glob("lock-*.json") if path != self._file]
        except FileNotFoundError:
            return []

    def _outlast(self, other: Path, say: Callable[[str], None]) -> None:
        """Return when the holder of `other` is gone, and refuse if it is at work."""
        holder, beat = LockHolder.read(other), _last_beat(other)
        running = holder.is_running() if holder else None
        if beat is None or running is False:
            return
        if running:
            raise self._in_use(holder)
        silence = max(time.time() - beat, 0)
        patience = max(SILENCE_SECONDS - silence, _BEATS_WATCHED * BEAT_SECONDS)
        say(
            f"{self._subject} is locked by {holder or 'an unknown process'}. If it shows no sign of life in "
            f"{patience:.0f} s, this run takes over its finished blocks"
        )
        deadline = time.monotonic() + patience
        while time.monotonic() < deadline:
            time.sleep(BEAT_SECONDS / 4)
            if (latest := _last_beat(other)) is None:
                return
            if latest != beat:
                raise self._in_use(LockHolder.read(other))

    def _in_use(self, holder: LockHolder | None) -> RunFolderError:
        return RunFolderError(
            f"{self._subject} is being written by another alphasieve process ({holder or 'unknown'}). "
            "Wait for it, choose another --out, or stop it and repeat this command: finished blocks are kept."
        )


def _last_beat(path: Path) -> float | None:
    """None if the file is gone. Opening it makes NFS ask the server, where `stat` may answer from a cache."""
    try:
        with path.open("rb") as file:
            return os.fstat(file.fileno()).st_mtime
    except PermissionError:
        return path.stat().st_mtime
    except OSError as error:
        if error.errno in (errno.ENOENT, errno.ESTALE):
            return None
        raise
