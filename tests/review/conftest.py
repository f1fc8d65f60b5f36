from contextlib import closing

import pytest
from playwright.sync_api import expect

from support.review import Person, Running

expect.set_options(timeout=60_000)


@pytest.fixture
def review(stack):
    def start(*arguments, **environment):
        words = [word for part in arguments for word in (part if isinstance(part, list) else [part])]
        return stack.enter_context(closing(Running(words, environment)))

    return start


@pytest.fixture
def visit(chromium):
    """Opens a run's page. No script may fail, break the page's policy or ask any other server."""
    complaints = []
    with closing(chromium.new_context(viewport={"width": 1366, "height": 768})) as context:
        context.set_default_timeout(60_000)

        def open_page(running):
            page = context.new_page()
            page.on("pageerror", complaints.append)
            page.on("console", lambda line: "Security Policy" in line.text and complaints.append(line.text))
            page.on(
                "request", lambda asked: asked.url.startswith(running.address) or complaints.append(asked.url)
            )
            page.goto(running.address)
            return Person(page)

        yield open_page
    assert complaints == []
