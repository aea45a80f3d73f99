"""The manual builds as a site, and its generated parts agree with the code."""

import re
import runpy
import subprocess
import sys

from schemas.config.errors import SECTIONS
from tests.docs.test_examples import PAGES, ROOT


def test_the_generated_reference_is_up_to_date():
    regenerated = runpy.run_path(str(ROOT / "docs" / "generate.py"))["regenerated"]
    stale = [page.name for page in PAGES if regenerated(page.read_text()) != page.read_text()]
    assert stale == [], "Run `python docs/generate.py`."


def test_every_key_of_pool_toml_has_a_description():
    fields = [each for section in SECTIONS.values() for each in section.model_fields.items()]
    assert [key for key, field in fields if not field.description] == []


def test_the_site_builds_with_no_broken_link_and_loads_nothing_from_the_network(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path / "site"]
    built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    home = (tmp_path / "site" / "index.html").read_text()
    assert re.findall(r'<(?:link|script|img)[^>]*(?:href|src)="(?:https?:)?//[^"]*', home) == []
