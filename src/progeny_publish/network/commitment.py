"""Storage Commitment Push Model (PS3.4 annex J)."""

import threading
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress

from pydicom import Dataset
from pydicom.uid import generate_uid
from pynetdicom import build_context, evt
from pynetdicom.events import Event
from pynetdicom.sop_class import (  # type: ignore[attr-defined]
    StorageCommitmentPushModel,
    StorageCommitmentPushModelInstance,
    Verification,
)

from progeny_publish.dicom.attributes import require_whole, values_of
from progeny_publish.model.errors import NetworkError, reason
from progeny_publish.model.timeout import TICK
from progeny_publish.network import tls
from progeny_publish.network.association import TRANSFER_SYNTAXES, CallingAE, Handlers, release
from progeny_publish.network.explanations import status_words
from progeny_publish.network.internals import InlineAssociation
from progeny_publish.network.link import LinkError
from progeny_publish.network.listener import Listener
from progeny_publish.objects.elements import item, reference

_REQUEST_ACTION_TYPE = 1
_SUCCESS_EVENT_TYPE = 1
_CLASS_INSTANCE_CONFLICT = 0x0119
_SUCCESS, _INVALID_ARGUMENT = 0x0000, 0x0115
_HOLD_SECONDS = 2  # Some archives report only once the requesting association has ended.
# The keys are the values of Failure Reason (PS3.3 C.14.1.1).
_FAILURES = {
    0x0110: "the PACS failed while checking it",
    0x0112: "the PACS does not hold it",
    _CLASS_INSTANCE_CONFLICT: "the PACS holds it as another kind of object",
    0x0122: "the PACS does not commit this kind of object",
    0x0131: "the PACS took the request for a repeat",
    0x0213: "the PACS is short of resources",
}


class Transaction:
    """One request for commitment.

    `reported` maps the UID of each instance that a report names to "" if it is committed, or else to why not.
    """

    def __init__(self, calling_ae: CallingAE, port: int, classes_by_instance: Mapping[str, str]) -> None:
        self.reported: dict[str, str] = {}
        self._calling_ae, self._port, self._requested = calling_ae, port, classes_by_instance
        self._lock = threading.Lock()  # Reports can arrive on several associations at once.
        self._uid = generate_uid(prefix=None)
        self._handlers: Handlers = {evt.EVT_N_EVENT_REPORT: self._take_report}
        self._advice = (
            f"ask its administrator whether it sends reports to {calling_ae.title} at port {port} of this "
            "computer, and check the firewall"
        )

    def run(self, wait: float) -> None:
        """Send the request, and wait up to `wait` seconds until every instance is reported.

        Raises NetworkError or InterruptError otherwise. `reported` keeps the reports that came until then.
        """
        timeout = self._calling_ae.timeout
        with ExitStack() as stack:
            association = stack.enter_context(
                self._calling_ae.associate(StorageCommitmentPushModel, handlers=self._handlers)
            )
            listener = self._open_listener(association)
            if listener:
                stack.enter_context(listener)
            self._send_request(association)
            deadline = time.monotonic() + wait
            self._await_report_and_release(association, min(_HOLD_SECONDS, wait / 2) if listener else wait)
            while listener and not self._complete and time.monotonic() < deadline:
                timeout.raise_if_interrupted()
                timeout.sleep(TICK / 5)
        if not self._complete:
            raise NetworkError(
                f"no commitment report came from {self._calling_ae.server} within {wait:g} s: {self._advice}"
            )

    @property
    def _complete(self) -> bool:
        return len(self.reported) == len(self._requested)

    def _open_listener(self, association: InlineAssociation) -> Listener | None:
        """Listen on the address that faces the PACS, under TLS if it uses TLS. None if we cannot."""
        tls_settings = self._calling_ae.server.tls
        if tls_settings and not tls_settings.certificate:
            self._advice = "to take reports on a new TLS association, set Certificate and Key in PACS.xml"
            return None
        report = build_context(StorageCommitmentPushModel, list(TRANSFER_SYNTAXES))
        report.scu_role = report.scp_role = True
        try:
            return Listener(
                (association.link.socket.getsockname()[0], self._port),
                self._calling_ae.title,
                [report, build_context(Verification)],
                self._handlers,
                tls_settings and tls.context(tls_settings, listening=True),
            )
        except OSError as error:
            self._advice = (
                f"port {self._port} is not free for reports ({reason(error)}); set another <Station Port>"
            )
            return None

    def _send_request(self, association: InlineAssociation) -> None:
        objects = [reference(sop_class, instance) for instance, sop_class in self._requested.items()]
        request = item({"TransactionUID": self._uid, "ReferencedSOPSequence": objects})
        server = self._calling_ae.server
        try:
            status, _ = association.send_n_action(
                request, _REQUEST_ACTION_TYPE, StorageCommitmentPushModel, StorageCommitmentPushModelInstance
            )
        except LinkError as error:
            raise NetworkError(
                f"{server} {error} when asked for commitment: ask its administrator to register the "
                f"calling title {self._calling_ae.title} with port {self._port}"
            ) from error
        if status.Status != _SUCCESS:
            raise NetworkError(f"{server} refused the commitment request with {status_words(status)}")

    def _await_report_and_release(self, association: InlineAssociation, seconds: float) -> None:
        """Keep the requesting association open for a report, then release it."""
        deadline = time.monotonic() + seconds
        with suppress(LinkError):
            while association.is_established and not self._complete and time.monotonic() < deadline:
                self._calling_ae.timeout.raise_if_interrupted()
                if association.has_input(TICK / 5):
                    association.link.expect()
                    association.serve_next()
            release(association)
        association.close()

    def _take_report(self, event: Event) -> tuple[int, None]:
        report = event.event_information
        require_whole(report)
        if report.get("TransactionUID") != self._uid:
            return _INVALID_ARGUMENT, None
        self._advice = "a report came, but does not vouch for this object; ask its administrator"
        failures = values_of(report, "FailedSOPSequence")
        if event.event_type != _SUCCESS_EVENT_TYPE and not failures:
            return _INVALID_ARGUMENT, None
        if event.event_type == _SUCCESS_EVENT_TYPE and any(
            entry.ReferencedSOPInstanceUID not in self._requested for entry in failures
        ):
            # The report claims success but lists a failure, and we cannot tell which object is meant.
            return _INVALID_ARGUMENT, None
        successes = values_of(report, "ReferencedSOPSequence")
        results = [
            *((entry.ReferencedSOPInstanceUID, _failure_reason(entry)) for entry in failures),
            *((entry.ReferencedSOPInstanceUID, self._why_not_committed(entry)) for entry in successes),
        ]
        # A failure stands, whatever the event type, the other list or another report may say.
        with self._lock:
            for instance, why in results:
                if instance in self._requested and not self.reported.get(instance):
                    self.reported[instance] = why
        return _SUCCESS, None

    def _why_not_committed(self, entry: Dataset) -> str:
        """Why an instance that is listed as committed is not, or "" if it is."""
        if entry.get("FailureReason"):
            return _failure_reason(entry)
        if entry.ReferencedSOPClassUID != self._requested.get(entry.ReferencedSOPInstanceUID):
            return _FAILURES[_CLASS_INSTANCE_CONFLICT]
        return ""


def _failure_reason(entry: Dataset) -> str:
    code = entry.get("FailureReason")
    if not code:
        return "the PACS lists it as failed, and gives no reason"
    return _FAILURES.get(code, f"the PACS gave reason {code:04X}")
