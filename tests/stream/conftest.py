import shutil
from pathlib import Path

import pytest


@pytest.fixture
def write_config(tmp_path):
    """Writes a config from `name="Type key=value ..."` arguments. A capitalised type comes from the kit."""
    shutil.copy(Path(__file__).with_name("kit.py"), tmp_path)

    def write(extra="", **nodes):
        tables = []
        for name, description in nodes.items():
            kind, *settings = description.split()
            kind = f"kit.py:{kind}" if kind[0].isupper() else kind
            tables.append("\n".join([f"[nodes.{name}]", f'type = "{kind}"', *settings]))
        path = tmp_path / "graph.toml"
        path.write_text("\n".join([*tables, extra]))
        return path

    return write
