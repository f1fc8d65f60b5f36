"""Archives that answer queries, each named in a PACS.xml."""

import pytest

from support import servers
from support.archives import use


@pytest.fixture(params=["queryable_orthanc", "dcmqrscp"])
def archive(request, tmp_path):
    with getattr(servers, request.param)(tmp_path / "archive") as running:
        use(running)
        yield running


@pytest.fixture
def orthanc(tmp_path):
    with servers.queryable_orthanc(tmp_path / "archive") as running:
        use(running)
        yield running
