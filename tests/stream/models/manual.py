"""The manual's own model, as a reader would copy it."""

import re
from pathlib import Path

PAGE = (Path(__file__).parents[3] / "docs" / "own-model.md").read_text()
CODE, PROJECT = re.findall(r"^```(?:python|toml)\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE)

_names = {"__name__": "my_package"}
exec(CODE, _names)
Peers = _names["Peers"]
