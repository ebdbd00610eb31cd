import os
import socket

import pytest

from alphasieve.sources.fetching import settings


@pytest.fixture(scope="module", autouse=True)
def no_real_service(tmp_path_factory):
    """Every default address leads to a loopback port that we hold and do not listen on."""
    with socket.socket() as held, pytest.MonkeyPatch.context() as patch:
        held.bind(("127.0.0.1", 0))
        nowhere = f"127.0.0.1:{held.getsockname()[1]}"
        for service in settings.ADDRESSES:
            patch.setitem(settings.ADDRESSES, service, nowhere if service == "wrds" else f"http://{nowhere}")
        patch.setattr(settings, "SEC_API_ADDRESS", f"http://{nowhere}")
        for name in list(os.environ):
            is_ours = name.startswith("ALPHASIEVE_") and name.endswith(("_ADDRESS", "_CONTACT"))
            if is_ours or name.startswith(("PG", "WRDS_")) or name.lower().endswith("_proxy"):
                patch.delenv(name)
        patch.setenv("NO_PROXY", "*")
        patch.setenv("PGPASSFILE", str(tmp_path_factory.mktemp("home") / "no_passwords"))
        yield nowhere
