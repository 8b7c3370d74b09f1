import hashlib
import socket
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pandas as pd
import pytest
import rdata

from jaxloss import InputError, datasets
from jaxloss.datasets.download import REMOTE, Remote

TABLE = pd.DataFrame({"year": [1990, 1991], "size": [1.5, 0.1 + 0.2]})


@pytest.fixture(autouse=True)
def isolated(monkeypatch, tmp_path):
    monkeypatch.setenv("JAXLOSS_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("JAXLOSS_DATA_DIR", raising=False)


@pytest.fixture
def toy_file(tmp_path):
    file = tmp_path / "source" / "toy.RData"
    file.parent.mkdir()
    rdata.write_rda(file, {"toy": TABLE})
    return file


@pytest.fixture
def register(monkeypatch, toy_file):
    checksum = hashlib.sha256(toy_file.read_bytes()).hexdigest()
    return lambda port: monkeypatch.setitem(REMOTE, "toy", Remote(f"http://127.0.0.1:{port}/toy.RData", checksum))


@pytest.fixture
def served(register, toy_file):
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=toy_file.parent)) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        register(server.server_port)
        yield
        server.shutdown()


@pytest.fixture
def offline(register):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # held but not listening, so connections are refused
        register(closed.getsockname()[1])
        yield


def test_a_download_is_kept(served, toy_file):
    pd.testing.assert_frame_equal(datasets.load("toy"), TABLE)
    toy_file.unlink()
    pd.testing.assert_frame_equal(pd.read_csv(datasets.path("toy"), engine="pyarrow"), TABLE)


def test_a_changed_download_is_refused_and_not_kept(served, toy_file, tmp_path):
    toy_file.write_bytes(b"something else")
    with pytest.raises(InputError, match="wrong checksum"):
        datasets.load("toy")
    assert list((tmp_path / "cache" / "data").iterdir()) == []


def test_with_no_network_the_error_says_what_to_put_where(offline):
    with pytest.raises(InputError, match=r"Fetch http://127\S+ .* as toy.RData .* JAXLOSS_DATA_DIR"):
        datasets.load("toy")


def test_a_named_folder_is_only_read(offline, toy_file, monkeypatch):
    monkeypatch.setenv("JAXLOSS_DATA_DIR", str(toy_file.parent))
    assert pd.read_csv(datasets.path("toy"))["year"].tolist() == [1990, 1991]
    assert list(toy_file.parent.iterdir()) == [toy_file]
    toy_file.write_bytes(b"something else")
    with pytest.raises(InputError, match="wrong checksum"):
        datasets.load("toy")
    toy_file.unlink()
    with pytest.raises(InputError, match=r"does not hold toy\.RData"):
        datasets.load("toy")


@pytest.mark.parametrize(
    ("name", "file"), [("secura", "secura"), ("norwegian_fire", "norwegian_fire"), ("soa", "soa_medical")]
)
def test_the_pinned_files_hold_the_published_claims(shared, monkeypatch, name, file):
    monkeypatch.setenv("JAXLOSS_DATA_DIR", str(shared / "data"))
    pd.testing.assert_frame_equal(datasets.load(name), pd.read_csv(shared / "data" / f"{file}.csv"))
