"""What each run-time dependency costs on disk, in the environment that runs this."""

from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name


def needs(name: str) -> set[str]:
    asked = map(Requirement, metadata.requires(name) or ())
    return {
        canonicalize_name(r.name) for r in asked if not r.marker or r.marker.evaluate({"extra": ""})
    }


def with_all_needs(names: set[str]) -> set[str]:
    more = names.union(*map(needs, names))
    return names if more == names else with_all_needs(more)


def megabytes(names: set[str]) -> float:
    paths = [Path(file.locate()) for name in names for file in metadata.files(name) or ()]
    return sum(path.stat().st_size for path in paths if path.suffix != ".pyc") / 1e6


if __name__ == "__main__":
    direct = needs("substep")
    every = with_all_needs(direct)
    print(f"{len(every)} packages take {megabytes(every):.0f} MB, without Python's bytecode.")
    # Each with those that only it brings.
    own = {name: every - with_all_needs(direct - {name}) | {name} for name in direct}
    for size, name in sorted(((megabytes(own[name]), name) for name in direct), reverse=True):
        print(f"{name:20} {size:6.1f} MB in {len(own[name])} packages")
