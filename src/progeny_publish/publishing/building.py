"""From jobs to their objects: each file is read once, on a thread, and decoded only if it must be."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, NamedTuple, Self

from progeny_publish.model.attempt import KnownFile
from progeny_publish.model.job import Job, Route
from progeny_publish.model.kinds import Role
from progeny_publish.objects.instances import Instance, file_digest, file_key
from progeny_publish.pictures.cache import LookAhead, Spool
from progeny_publish.pictures.reading import LoadedPicture, as_jpeg, loaded_picture, verbatim_of
from progeny_publish.publishing.recorder import Recorder

if TYPE_CHECKING:
    from pydicom import Dataset

    from progeny_publish.pictures.dicom.verbatim import Verbatim


class _Loaded(NamedTuple):
    """As much of a job's file as building needs."""

    content: "LoadedPicture | Verbatim | KnownFile"
    file_digest: str = ""  # Both digests are empty without a recorder.
    file_key: str = ""


class Builder:
    """Builds the objects of these jobs, in order. Loading starts at once, a bounded way ahead.

    With a recorder, the journal learns what each file gives, so that `--resume` need not decode it again.
    With `keeps_compression`, each object that can stay compressed gets that form too.
    """

    def __init__(
        self,
        jobs: Sequence[Job],
        spool: Spool,
        recorder: Recorder | None = None,
        *,
        keeps_compression: bool = False,
    ) -> None:
        self._spool, self._recorder, self._keeps_compression = spool, recorder, keeps_compression
        self._loaded = LookAhead(jobs, self._load, keeps_jpeg=keeps_compression)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._loaded.__exit__()
        del self._loaded  # The look-ahead refers back to `_load`, and a cycle would keep pixels alive.

    def next_instances(self, job: Job) -> dict[Role, Instance]:
        """The objects of the next job. Raises PictureError."""
        if job.route is not Route.FORWARDED and not (self._recorder and self._recorder.resumes):
            import progeny_publish.objects.build  # noqa: F401 - pydicom loads while the picture decodes

        loaded = next(self._loaded)
        if isinstance(loaded, Instance):
            return {Role.IMAGE: loaded}
        instances = self._instances(job, loaded)
        image = replace(instances[Role.IMAGE], file_digest=loaded.file_digest)
        return {
            role: image if role is Role.IMAGE else replace(each, file_digest=loaded.file_digest, image=image)
            for role, each in instances.items()
        }

    def _next_slices(self) -> Iterator[Instance]:
        """The objects of the next jobs, as far as those are forwarded and are loaded already."""
        for loaded in self._loaded.peek():
            if not isinstance(loaded, Instance):
                return
            yield loaded

    def _instances(self, job: Job, loaded: _Loaded) -> dict[Role, Instance]:
        content = loaded.content
        if isinstance(content, KnownFile):
            return self._remembered_instances(job, content)
        from progeny_publish.objects.build import build_instances, verbatim_instance, with_compressed_form

        if not isinstance(content, LoadedPicture):
            return {Role.IMAGE: verbatim_instance(job, content)}
        instances = build_instances(job, content)
        for role, instance in instances.items() if self._keeps_compression else ():
            instances[role] = with_compressed_form(instance, content, self._dataset_on_demand(job, role))
        if self._recorder:
            identities = tuple(instance.identity for instance in instances.values())
            decoding_notes = instances[Role.IMAGE].notes[len(job.notes) :]
            self._recorder.remember_file(loaded.file_key, KnownFile(identities, decoding_notes))
        return instances

    def _load(self, job: Job) -> _Loaded | Instance:
        if job.route is Route.FORWARDED:
            from progeny_publish.objects.forwarding import forwarded_instance

            return forwarded_instance(job, self._next_slices)
        data = self._spool.read_file(job)
        verbatim = verbatim_of(job, data)
        if not self._recorder:
            return _Loaded(verbatim or self._picture(job, data))
        if verbatim:
            return _Loaded(verbatim, file_digest(data))
        key = file_key(job, data)
        content = self._recorder.stored_file(key) or self._picture(job, data)
        return _Loaded(content, file_digest(data), key)

    def _picture(self, job: Job, data: bytes) -> LoadedPicture:
        jpeg = as_jpeg(job, data, self._spool.described(job)) if self._keeps_compression else None
        return loaded_picture(job, data, jpeg) if jpeg else self._decode(job, data)

    def _decode(self, job: Job, data: bytes) -> LoadedPicture:
        return loaded_picture(job, data, self._spool.decode_source(job, data))

    def _dataset_on_demand(self, job: Job, role: Role) -> "Callable[[], Dataset]":
        """An object's uncompressed dataset, for which the file is read and decoded only when it is needed."""

        @cache
        def dataset() -> "Dataset":
            from progeny_publish.objects.build import build_instances

            return build_instances(job, self._decode(job, self._spool.read_file(job)))[role].dataset()

        return dataset

    def _remembered_instances(self, job: Job, known: KnownFile) -> dict[Role, Instance]:
        """Objects that the PACS has acknowledged. The file is decoded only if one is sent after all."""
        notes = {Role.IMAGE: (*job.notes, *known.notes)}
        return {
            role: Instance(job, role, identity, self._dataset_on_demand(job, role), notes.get(role, ()))
            for role, identity in zip(job.objects, known.objects, strict=True)
        }
