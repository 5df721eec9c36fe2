"""For the docstrings' examples, which lie outside `tests/` and its fixtures."""

import pytest


@pytest.fixture(autouse=True)
def demo_scenes_for_examples(request):
    """An example that names the demo's scenes runs in a folder that holds them."""
    if isinstance(request.node, pytest.DoctestItem) and "demo-out" in request.node.dtest.docstring:
        from cloudburn.commands.demo.landscape import write_demo

        folder = request.getfixturevalue("tmp_path")
        write_demo(folder / "demo-out" / "synthetic-scenes")
        request.getfixturevalue("monkeypatch").chdir(folder)
