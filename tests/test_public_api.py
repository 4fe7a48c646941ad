"""The public names and signatures. A release may add lines to the list, and optional parameters."""

import inspect
from pathlib import Path

import mne

import mne_adaptive as ma

LISTED = Path(__file__).with_name("public_api.txt")


def describe(name, item):
    signature = inspect.signature(item)
    parameters = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    return f"{name}{inspect.Signature(parameters)}"


def public(prefix, holder, names):
    for name in names:
        item = getattr(holder, name)
        if inspect.ismodule(item):
            yield from public(f"{name}.", item, item.__all__)
        elif isinstance(item, property):
            yield prefix + name
        elif getattr(item, "__module__", "").startswith("mne_adaptive") and callable(item):
            yield describe(prefix + name, item)
            if inspect.isclass(item):
                yield from public(f"{prefix}{name}.", item, members(item))


def members(kind):
    def is_ours(name):
        owner = next(base for base in kind.__mro__ if name in vars(base))
        return owner.__module__.startswith("mne_adaptive") and not name.endswith("_request")

    return [name for name in dir(kind) if not name.startswith("_") and is_ours(name)]


def lines():
    accessor = mne.Evoked.adaptive
    return sorted(
        [*public("", ma, ma.__all__), *public("inst.adaptive.", accessor, members(accessor))]
    )


def test_the_public_names_and_signatures_are_the_listed_ones():
    assert lines() == LISTED.read_text(encoding="utf-8").splitlines()


def test_the_manual_lists_every_public_name():
    listed = (Path(__file__).parents[1] / "docs/api.rst").read_text(encoding="utf-8").split()
    for name in ma.__all__:
        item = getattr(ma, name)
        names = [f"{name}.{n}" for n in item.__all__] if inspect.ismodule(item) else [name]
        assert set(names) <= set(listed)


if __name__ == "__main__":
    LISTED.write_text("\n".join(lines()) + "\n", encoding="utf-8")
