"""What the package promises to an installer."""

from importlib.metadata import metadata, requires

from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet


def pythons_of(package):
    allowed = SpecifierSet(metadata(package).get("Requires-Python", ""))
    return {minor for minor in range(8, 30) if f"3.{minor}" in allowed}


def test_every_dependency_installs_on_every_python_that_runoff_allows():
    for requirement in map(Requirement, requires("runoff")):
        if requirement.marker is None:
            assert pythons_of("runoff") <= pythons_of(requirement.name), requirement.name
