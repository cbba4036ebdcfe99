"""The examples of docs/spark.md are fenced as `py`, and run here, where there is a session."""

import re
from pathlib import Path

import pytest

pytestmark = [pytest.mark.xdist_group("spark"), pytest.mark.filterwarnings("ignore:PySpark does not yet")]

PAGE = Path(__file__).parents[3] / "docs" / "spark.md"


def test_the_examples_print_what_the_page_says(spark, tmp_path, capsys):
    examples = re.findall(r"```py\n(.*?)```\s*```text\n(.*?)```", PAGE.read_text(), re.DOTALL)
    assert len(examples) == PAGE.read_text().count("```py") > 0
    names = {}
    for code, output in examples:
        # The JVM has a working folder of its own.
        exec(re.sub(r'"(readings|events|checkpoint)"', rf'"{tmp_path}/\1"', code), names)
        assert capsys.readouterr().out.strip() == output.strip()
