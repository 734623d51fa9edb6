"""The public surface as plain data, in the form in which each release's is stored."""

import inspect
import re
from importlib import import_module
from pathlib import Path

import yaml

from gnuradio import gr

_STOCK = {*dir(gr.basic_block), *dir(gr.hier_block2), *dir(Exception)}


def plain_signature(target):
    """Without annotations."""
    parameters = inspect.signature(target).parameters.values()
    plain = inspect.Signature([each.replace(annotation=each.empty) for each in parameters])
    return re.sub(r"<function .*? at 0x\w+>", "...", str(plain))


def signatures(*packages):
    """Of all that the packages export, and of its public members. What is no function has None."""
    found = {}
    for package in map(import_module, packages):
        for name in package.__all__:
            exported, path = getattr(package, name), f"{package.__name__}.{name}"
            if not inspect.isclass(exported):
                found[path] = plain_signature(exported) if inspect.isroutine(exported) else None
                continue
            found[path] = None
            if inspect.isfunction(exported.__init__) and name != "Settings":
                found[path] = plain_signature(exported.__init__)
            for key, member in inspect.getmembers(exported):
                if key[0] != "_" and key not in _STOCK:
                    if inspect.isfunction(member) or inspect.ismethod(member):
                        found[f"{path}.{key}"] = plain_signature(member)
                    elif isinstance(member, property):
                        found[f"{path}.{key}"] = None
    return found


def companion(folder):
    """For each block, its message ports, and the choices that each parameter offers."""
    found = {}
    for path in sorted(Path(folder).glob("*.block.yml")):
        block = yaml.safe_load(path.read_text())
        words = [each["id"] for each in block.get("parameters", ())]
        for each in block.get("parameters", ()):
            if each["dtype"] != "bool":
                words += [f"{each['id']}={option}" for option in each.get("options", ())]
        for side in ("inputs", "outputs"):
            ports = (each for each in block.get(side, ()) if each["domain"] == "message")
            words += [f"{side}:{each['id']}" for each in ports]
        found[block["id"]] = " ".join(words)
    return found
