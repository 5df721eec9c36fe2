"""What a program can rely on, as whichever cloudburn is imported offers it.

`python surface.py CATALOG REFERENCE FOLDER` maps into FOLDER, and prints the result as JSON.
It uses only the released interface.
"""

import csv
import inspect
import json
import sys
from pathlib import Path

import geopandas
import typer
import xarray as xr

import cloudburn as cb
from cloudburn.cli.commands import app

MODULES = "indices", "filters", "classify", "accuracy"


def parameters(function):
    listed = inspect.signature(function).parameters.values()
    return [(each.name, each.kind.name, default_of(each)) for each in listed]


def default_of(parameter):
    default = parameter.default
    return getattr(default, "__name__", None) or repr(default)


def defined_in(module):
    members = inspect.getmembers(module, lambda v: inspect.isfunction(v) or inspect.isclass(v))
    return [name for name, thing in members if thing.__module__.startswith(module.__name__)]


def public_objects():
    """The functions and classes of the top level and of the documented modules, by name."""
    found = {}
    for prefix, module in (("", cb), *((f"{name}.", getattr(cb, name)) for name in MODULES)):
        for name in getattr(module, "__all__", None) or defined_in(module):
            if name[0] != "_" and not inspect.ismodule(getattr(module, name)):
                found[prefix + name] = getattr(module, name)
    return found


def interface():
    names, functions = [], {}
    for name, thing in public_objects().items():
        names.append(name)
        if inspect.isclass(thing):
            own = [*vars(thing), *getattr(thing, "__annotations__", ())]
            members = [member for member in own if not member.startswith(("_", "model_"))]
            names += [f"{name}.{member}" for member in members]
            methods = {m: getattr(thing, m, None) for m in members}
            functions |= {f"{name}.{m}": parameters(f) for m, f in methods.items() if callable(f)}
        elif inspect.isfunction(thing):
            functions[name] = parameters(thing)
    job = cb.Job(catalog="usgs").model_dump()
    commands = typer.main.get_command(app).commands
    flags = [
        f"{name} {flag}" + (" (a switch)" if getattr(each, "is_flag", False) else "")
        for name, command in commands.items()
        for each in command.params
        for flag in each.opts
    ]
    return {"names": names, "functions": functions, "flags": flags, "job": job}


def key_paths(content, path=""):
    """Every key of a JSON document, as "/a/b", with the items of a list taken together."""
    if isinstance(content, list):
        return {found for item in content for found in key_paths(item, path)}
    if not isinstance(content, dict):
        return {path}
    return {path}.union(*(key_paths(value, f"{path}/{key}") for key, value in content.items()))


def outputs(catalog, reference, folder):
    """The files, keys, columns and layers of a run, of its plan and of its assessment."""
    out = Path(folder)
    given = {"pre": "2022-06", "post": "2022-07", "reference": reference, "zones": reference}
    job = cb.Job(catalog=catalog, out=out, chunks=100, **given)
    cb.run(job)
    documents = {
        name: json.loads((out / name).read_text()) for name in ("report.json", "item.json")
    }
    documents |= {"dry run": cb.dry_run(job), "assess": cb.assess(out, reference)}
    store = xr.open_zarr(out / "map.zarr", decode_cf=False)
    with open(out / "zones.csv", encoding="utf-8-sig") as zones:
        columns = {"zones": next(csv.reader(zones))}
    columns["perimeters"] = geopandas.read_file(out / "perimeters.gpkg", layer="perimeters").columns
    return sorted(
        {
            *(f"file {path.name}" for path in out.iterdir()),
            *(f"key {path}" for path in key_paths(documents)),
            *(f"column {table}/{name}" for table, names in columns.items() for name in names),
            *(
                f"layer {name} {layer.dtype} {layer.dims}"
                for name, layer in store.variables.items()
            ),
            *(f"attribute {name}" for name in store.attrs),
        }
    )


def surface(*arguments):
    return json.loads(json.dumps(interface() | {"outputs": outputs(*arguments)}))


if __name__ == "__main__":
    print(json.dumps(surface(*sys.argv[1:]) | {"file": cb.__file__}))
