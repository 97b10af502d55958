"""A wrong --url is named for what it is, at the first call."""

import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest


@pytest.fixture
def site():
    """A web server that gives every path the same answer."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.asked.append(self.path)
            self.send_response(server.status)
            self.send_header("Location", server.location)
            self.end_headers()
            self.wfile.write(b"\n<!doctype html><title>Sign in</title>")

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url, server.asked, server.location = f"http://127.0.0.1:{server.server_port}", [], ""
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def error_for(migrate, export, url):
    result = migrate("plans", *export.add("it").files, "--url", url)
    return result.code, " ".join(result.err.split())


@pytest.mark.parametrize(
    ("status", "location", "cause"),
    [
        (200, "", "answers with a web page, so it is a portal"),
        (404, "", "is not UniBee's API (HTTP 404"),
        (302, "/login?token=secret", "/login, as a portal or a sign-in page does"),
    ],
)
def test_a_portal_is_not_taken_for_a_server_that_is_down(status, location, cause, site, migrate, export):
    site.status, site.location = status, location
    code, said = error_for(migrate, export, site.url)
    assert (code, site.asked) == (3, ["/merchant/get"])
    assert cause in said and "secret" not in said


def test_a_redirect_is_not_followed_and_the_address_that_it_names_works(site, migrate, sandbox, export):
    site.status, site.location = 308, f"{sandbox.url}/merchant/get"
    code, said = error_for(migrate, export, site.url)
    assert (code, sandbox.calls.total()) == (3, 0)
    assert migrate.create_plans(export.files, "--url", said.rpartition("use --url ")[2]).counts == {"created": 1}


@pytest.mark.parametrize(
    ("ending", "cause"), [("/#/plans", "a fragment"), ("#", "a fragment"), ("?key=secret", "a query")]
)
def test_an_address_copied_from_a_browser_is_refused_before_any_call(ending, cause, migrate, sandbox, export):
    code, said = error_for(migrate, export, sandbox.url + ending)
    assert (code, sandbox.calls.total()) == (2, 0)
    assert f"has {cause}" in said and "secret" not in said
