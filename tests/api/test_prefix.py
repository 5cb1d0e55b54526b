"""The API behind a proxy's path prefix. tests/page has the page."""

from urllib.parse import urljoin

import httpx
import pytest
import twinrun
from proxy import Proxy
from specs import small
from twinrun.service import settings

PREFIX = "/lab/twinrun"


def check_links(proxy):
    accepted = httpx.post(f"{proxy.url}/v1/experiments", json=small())
    status = httpx.get(urljoin(proxy.url, accepted.headers["Location"])).json()
    assert status["id"] == accepted.json()["id"]
    with twinrun.Client(proxy.url) as client:
        assert client.dataset(client.wait(status))["error"].notnull().all()
    document = f"{proxy.url}/openapi.json"
    servers = httpx.get(document).json()["servers"]
    assert {urljoin(document, each["url"]).rstrip("/") for each in servers} == {proxy.url}
    assert not proxy.strays


@pytest.mark.parametrize("strips", [True, False])
def test_a_proxy_names_its_prefix(server, strips):
    with Proxy(server.url, PREFIX, strips, added={"X-Forwarded-Prefix": PREFIX}) as proxy:
        check_links(proxy)
        if not strips:
            assert httpx.get(proxy.url, follow_redirects=True).url == f"{proxy.url}/"


@pytest.mark.slow
def test_the_service_is_told_its_prefix(processes):
    server = processes.serve("--workers", 1, "--root-path", f"{PREFIX}/")
    for strips in (True, False):
        with Proxy(server.url, PREFIX, strips) as proxy:
            check_links(proxy)


@pytest.mark.parametrize("prefix", ["twinrun", "//elsewhere.example", "/a/../b", "/a b", "/\\b"])
def test_a_prefix_is_a_plain_path(server, prefix):
    with pytest.raises(twinrun.InputError, match=r"root_path.*must be a path"):
        settings.load(root_path=prefix)
    document = server.http.get("/openapi.json", headers={"X-Forwarded-Prefix": prefix}).json()
    assert document["servers"] == [{"url": "."}]


def test_a_page_is_known_by_the_host_that_a_proxy_forwards(server):
    headers = {"Origin": "http://localhost:8080", "X-Forwarded-Host": "localhost:8080"}
    assert server.http.post("/v1/validate", json=small(), headers=headers).is_success
