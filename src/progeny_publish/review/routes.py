"""The page's addresses. Nothing here runs until a request has passed the gate."""

import json
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from werkzeug import exceptions
from werkzeug.routing import Map, Rule
from werkzeug.utils import redirect
from werkzeug.wrappers import Request, Response

from progeny_publish.model.errors import InputError, PublishError
from progeny_publish.review import requests
from progeny_publish.review.mounting import placing
from progeny_publish.review.page_data import setup_data, state_data
from progeny_publish.review.patients import identity, withdrawals
from progeny_publish.review.scratch import MOST_BYTES, MOST_BYTES_AT_ONCE, Upload
from progeny_publish.review.security import HEADERS, Gate
from progeny_publish.review.state import Review
from progeny_publish.review.wording import on_page

if TYPE_CHECKING:
    from _typeshed.wsgi import StartResponse, WSGIEnvironment

# The MIME types are listed here, since Windows takes them from its registry, where they are often wrong.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_STATIC = {file.name: file for file in Path(__file__).with_name("static").iterdir() if file.suffix in _TYPES}
_MOST_JSON_BYTES = 100_000
_HEARTBEAT = 1.0  # Only writing to a connection shows that its page has been closed.
_FORBIDDEN = "This address does not open the review page. Use the one that progeny-publish printed."
_TOO_LARGE = (
    f"the page takes {MOST_BYTES_AT_ONCE // 10**6} MB at once and {MOST_BYTES // 10**6} MB in all; "
    "add fewer files, or name them in the command"
)
_RULES = Map(
    [
        Rule("/", endpoint="static", defaults={"name": "index.html"}, methods=["GET"]),
        Rule("/static/<name>", endpoint="static", methods=["GET"]),
        Rule("/setup", endpoint="setup", methods=["GET"]),
        Rule("/state", endpoint="state", methods=["GET"]),
        Rule("/events", endpoint="events", methods=["GET"]),
        Rule("/pictures/<int:number>/<any(small,large,full):size>", endpoint="picture", methods=["GET"]),
        Rule("/pictures", endpoint="upload", methods=["POST"]),
        Rule("/worklist", endpoint="worklist", methods=["POST"]),
        Rule("/look-up", endpoint="look_up", methods=["POST"]),
        Rule("/withdraw", endpoint="withdraw", methods=["POST"]),
        Rule("/actions/<name>", endpoint="action", methods=["POST"]),
    ],
    merge_slashes=False,
    redirect_defaults=False,
)


class Routes:
    """The WSGI application. Each endpoint is the method of its name."""

    def __init__(self, review: Review, gate: Gate) -> None:
        self._review, self._gate = review, gate

    def __call__(self, environ: "WSGIEnvironment", start_response: "StartResponse") -> Iterable[bytes]:
        with Request(environ) as request:
            response = self._admit(request)
        response.headers.update(HEADERS)
        return response(environ, start_response)

    def _admit(self, request: Request) -> Response:
        if not self._gate.is_local(request):
            return Response(_FORBIDDEN, 403)
        path = self._gate.path_behind_token(request)
        if path == "" or self._gate.redeems_ticket(request):
            return redirect(self._gate.address, 303)
        if path is None:
            return Response(_FORBIDDEN, 403)
        self._review.visited_at = time.monotonic()
        try:
            if request.headers.get("Visit", self._review.key) != self._review.key:
                raise InputError("the page has gone on to another patient, so that was not done")
            endpoint, arguments = _RULES.bind("").match(path, request.method)
            answer: Callable[..., Response] = getattr(self, f"_{endpoint}")
            return answer(request, **arguments)
        except exceptions.RequestEntityTooLarge:
            return _json({"error": _TOO_LARGE}, 413)
        except exceptions.HTTPException as error:
            return _json({"error": error.name}, error.code or 400)
        except PublishError as error:
            lines = self._review.scratch.plain(str(error)).splitlines()
            return _json({"error": "\n".join(map(on_page, lines))}, 409)
        except (LookupError, TypeError, ValueError, OverflowError):
            return _json({"error": "the request was not understood; reload the page"}, 400)
        except Exception as error:
            return _json({"error": f"a fault in progeny-publish itself ({type(error).__name__})"}, 500)

    def _static(self, request: Request, name: str) -> Response:
        if name not in _STATIC:
            raise exceptions.NotFound
        return Response(_STATIC[name].read_bytes(), mimetype=_TYPES[_STATIC[name].suffix])

    def _setup(self, request: Request) -> Response:
        return _json(setup_data(self._review))

    def _state(self, request: Request, **more: int | None) -> Response:
        with self._review.lock:
            return _json({**state_data(self._review), **more})

    def _events(self, request: Request) -> Response:
        return Response(self._changes(), mimetype="text/event-stream")

    def _changes(self) -> Iterator[str]:
        """Each new state. The open connection shows that the page is open, even while its tab sleeps."""
        review, shown, has_ended = self._review, -1, False
        with review.lock:
            review.open_pages += 1
            review.was_opened = True
        try:
            while not has_ended:
                with review.lock:
                    if review.version == shown:
                        review.lock.wait(_HEARTBEAT)
                    event = ":" if review.version == shown else f"data: {json.dumps(state_data(review))}"
                    shown, has_ended = review.version, review.has_ended
                yield f"{event}\n\n"
        finally:
            with review.lock:
                review.open_pages -= 1
                review.visited_at = time.monotonic()
                review.lock.notify_all()

    def _picture(self, request: Request, number: int, size: str) -> Response:
        with self._review.lock:
            left_out = self._review.left_out.get(number)
            job = self._review.job(number) if number in self._review.drafts else left_out and left_out.job
        if not job:
            raise exceptions.NotFound
        return Response(self._review.pictures.png(job, size), mimetype="image/png")

    def _upload(self, request: Request) -> Response:
        request.max_content_length = self._review.scratch.room
        described = zip(json.loads(request.form["files"]), request.files.getlist("content"), strict=True)
        uploads = [Upload(str(file["name"]), int(file["modified"]), part.stream) for file, part in described]
        folder = self._review.scratch.keep(uploads)
        with self._review.lock:
            known, place = set(self._review.drafts), request.form.get("place", "")
            in_order = not (place or placing.awaited_retake(self._review))
            self._review.add(folder, in_order=in_order, are_named=request.form.get("hasFolder") != "true")
            added = sorted(self._review.drafts.keys() - known)
            placing.receive(self._review, added, place, request.form.get("mount", ""))
            return self._state(request, show=added[0])

    def _worklist(self, request: Request) -> Response:
        return _json(requests.todays_worklist(self._review))

    def _look_up(self, request: Request) -> Response:
        request.max_content_length = _MOST_JSON_BYTES
        return _json(identity.search(self._review, str(request.get_json()["name"])))

    def _withdraw(self, request: Request) -> Response:
        request.max_content_length = _MOST_JSON_BYTES
        withdrawals.withdraw_and_send(self._review, request.get_json())
        return self._state(request)

    def _action(self, request: Request, name: str) -> Response:
        if name not in requests.HANDLERS:
            raise exceptions.NotFound
        request.max_content_length = _MOST_JSON_BYTES
        asked = request.get_json()
        with self._review.lock:
            # From the revision before, the page can tell its own changes from those that it has not seen.
            before = self._review.revision
            show = requests.HANDLERS[name](self._review, asked)
            return self._state(request, show=show, revisionBefore=before)


def _json(content: Any, status: int = 200) -> Response:
    return Response(json.dumps(content), status, mimetype="application/json")
