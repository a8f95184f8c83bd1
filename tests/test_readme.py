import re
from pathlib import Path


def test_the_first_example_runs():
    readme = Path(__file__).parents[1] / "README.md"
    names = {}
    exec(re.search(r"```python\n(.*?)```", readme.read_text("utf-8"), re.S)[1], names)
    assert 0 < names["u"].item() <= 2
