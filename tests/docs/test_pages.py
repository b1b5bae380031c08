import re
import shutil

import pytest
from run_pages import PAGES, ROOT, run, script_of

from mec_gym.core.models import MODELS

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


@each_page
@pytest.mark.skipif(not shutil.which("bash"), reason="the docs' commands need bash")
def test_the_quick_blocks_run(page, tmp_path):
    shutil.copytree(ROOT / "tests" / "inputs" / "maps", tmp_path / "tests" / "inputs" / "maps")
    assert run(page, tmp_path, with_slow=False)


@each_page
def test_the_slow_blocks_are_python_or_commands(page):
    assert compile(script_of(page, with_slow=True), page.name, "exec").co_names


@pytest.mark.parametrize("block", ["```python\n1 / 0\n```", "```sh\nfalse\ntrue\n```"])
def test_a_failing_block_fails_its_page_unless_it_is_left_out(tmp_path, block):
    (page := tmp_path / "page.md").write_text(f"<!-- slow -->\n{block}\n")
    assert [run(page, tmp_path, with_slow) for with_slow in (False, True)] == [True, False]


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md"], ids=lambda page: page.stem)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\(([^):#]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("name", MODELS)
def test_an_environments_docstring_names_its_version(name):
    for env in (MODELS[name].env, MODELS[name].vector_env):
        assert MODELS[name].env_id in env.__doc__
