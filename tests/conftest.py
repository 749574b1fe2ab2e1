"""Fixtures. Each test gets hosts and disks of its own, so any number of runs can share a machine."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path

import pytest

pytest.register_assert_rewrite("support")

from support import disk  # noqa: E402
from support.can import Scenario, Scenarios  # noqa: E402
from support.hosts import Host, Hosts, two_hosts  # noqa: E402


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "can(name): the test judges what tests/can/<name>.sh left")


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    """CAN tests go last: their scenarios run in the background during the others."""
    items.sort(key=lambda item: item.get_closest_marker("can") is not None)


@pytest.fixture(scope="session", autouse=True)
def can_scenarios(
    request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory
) -> Iterator[Scenarios | None]:
    names = {mark.args[0] for item in request.session.items for mark in item.iter_markers("can")}
    with ExitStack() as cleanup:
        yield (
            cleanup.enter_context(Scenarios(tmp_path_factory.mktemp("can"), sorted(names))) if names else None
        )


@pytest.fixture
def scenario(request: pytest.FixtureRequest, can_scenarios: Scenarios) -> Scenario:
    return can_scenarios[request.node.get_closest_marker("can").args[0]]


@pytest.fixture
def hosts() -> Iterator[Hosts]:
    with two_hosts() as hosts:
        yield hosts


@pytest.fixture
def car(hosts: Hosts) -> Host:
    return hosts.car


@pytest.fixture
def bench(hosts: Hosts) -> Host:
    return hosts.bench


@pytest.fixture
def rec(tmp_path: Path) -> Path:
    """Where a recording may go."""
    return tmp_path / "rec"


@pytest.fixture(scope="session")
def private_mounts() -> None:
    disk.keep_mounts_private()


@pytest.fixture
def tmpfs(private_mounts: None, tmp_path: Path) -> Iterator[Callable[[int], Path]]:
    """Mounts a RAM disk of so many bytes."""
    with ExitStack() as cleanup:
        yield lambda size: cleanup.enter_context(disk.tmpfs(tmp_path / "tmpfs", size))
