"""The code in the README and the guide runs, and the reference matches the package."""

import doctest
import inspect
import re
import shlex
import shutil
import sys
import textwrap
import types
from glob import glob
from pathlib import Path

import pytest
from mne_nirs.io import write_raw_snirf
from numpydoc.docscrape import NumpyDocString

import skbimod
from skbimod._cli import main
from skbimod._cli._flags import build_parser
from skbimod.datasets import simulate_recordings

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.rst")), *sorted(DOCS.glob("studies/*.rst"))]
BLOCKS = {
    ".md": re.compile(r"^( *)```(?P<language>\w*)\n(?P<code>.*?)^\1```", re.M | re.S),
    ".rst": re.compile(
        r"^( *)\.\. code(?:-block)?:: *(?P<language>\w*)\n(?P<code>(?:\1 +.*\n|\n)+)", re.M
    ),
}
NOT_CODE = ("json", "text")
# What .ci/run does itself, and the benchmarks.
RUN_ELSEWHERE = re.compile(r"pip install .* && |bash \.ci/run|python (-m )?benchmarks\b")


def code_blocks(page):
    """Yield each block's language, its code and the number of lines above it."""
    text = page.read_text(encoding="utf-8")
    for block in BLOCKS[page.suffix].finditer(text):
        if block["language"] not in NOT_CODE:
            above = text.count("\n", 0, block.start("code"))
            yield block["language"], textwrap.dedent(block["code"]), above


def commands(code):
    """List a shell block's commands. If any line has a prompt, the others are output."""
    lines = [line.strip() for line in code.replace("\\\n", " ").splitlines()]
    prompted = [line[2:] for line in lines if line.startswith("$ ")]
    return prompted or [line for line in lines if line and not line.startswith("#")]


def run_command(line):
    program, *words = shlex.split(line, comments=True)
    assert program == "skbimod", f"Nothing runs this line: {line}"
    expanded = [name for word in words for name in sorted(glob(word)) or [word]]  # noqa: PTH207
    try:
        status = main(expanded)
    except SystemExit as stop:  # --help and bad flags
        status = stop.code
    assert status == 0, line


def is_part_of(shown, printed):
    """Tell whether a page shows a part of an output. Spacing is free, and ... skips any text."""
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    return doctest.OutputChecker().check_output(f"... {shown} ...", f"start {printed} end", flags)


def test_a_shown_output_must_match():
    assert is_part_of("is 0.91\n  ... 3 runs", "It is 0.91 (p = 0.01) on 3 runs\n")
    assert not is_part_of("is 0.9", "It is 0.91\n")


@pytest.fixture(scope="session")
def recordings(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recordings")
    eeg, fnirs, _ = simulate_recordings(
        n_trials=36, n_runs=3, n_eeg_channels=12, eeg_sfreq=160, random_state=0
    )
    for run in range(3):
        eeg[run].save(folder / f"run{run + 1}_eeg.fif", verbose="error")
        write_raw_snirf(fnirs[run], folder / f"run{run + 1}_nirs.snirf")
    return folder


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(code_blocks(page))],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_code_blocks_run(page, recordings, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(recordings, tmp_path / "page"))
    # The other core runs tests too, and nobody looks at these figures.
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    monkeypatch.setattr("skbimod._report._figures.DPI", 40)
    script = types.ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", script)
    for language, code, above in code_blocks(page):
        printed = capsys.readouterr().out
        if language == "output":
            assert is_part_of(code, printed), f"Line {above + 1} differs from:\n{printed}"
            continue
        if language == "python":
            exec(compile("\n" * above + code, str(page), "exec"), vars(script))
            continue
        for line in commands(code):
            if not RUN_ELSEWHERE.match(line):
                run_command(line)


def public_names(module):
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from public_names(value)
        else:
            yield f"{module.__name__}.{name}", value


PUBLIC = dict(public_names(skbimod))


def documented(value):
    entries = NumpyDocString(inspect.getdoc(value))["Parameters"]
    return [name.strip(" *") for entry in entries for name in entry.name.split(",")]


def parameters(value):
    return [name for name in inspect.signature(value).parameters if name not in ("self", "cls")]


@pytest.mark.parametrize("name", PUBLIC)
def test_docstring_matches_signature_and_has_an_example(name):
    value = PUBLIC[name]
    assert value.__doc__
    assert ">>>" in "".join(NumpyDocString(inspect.getdoc(value))["Examples"])
    # Users build neither of these: one is a warning, and the other comes from PairedTrials.
    if value not in (skbimod.LeakageWarning, skbimod.Signals):
        assert sorted(documented(value)) == sorted(parameters(value))
    for method_name, method in inspect.getmembers(value, inspect.isroutine):
        ours = (getattr(method, "__module__", None) or "").startswith("skbimod")
        if ours and not method_name.startswith("_"):
            assert inspect.getdoc(method), method_name
            if documented(method):
                assert sorted(documented(method)) == sorted(parameters(method)), method_name


def test_api_page_lists_the_public_names():
    listed = []
    for line in (DOCS / "api.rst").read_text(encoding="utf-8").splitlines():
        if found := re.fullmatch(r"\.\. (?:auto)?module:: (\S+)", line):
            module = found[1]
        elif re.fullmatch(r" +\w+", line):
            listed.append(f"{module}.{line.strip()}")
    assert sorted(listed) == sorted(PUBLIC)


def test_command_line_page_lists_the_flags(capsys):
    for command in ([], ["inspect"], ["decode"], ["predict"], ["live"], ["replay"], ["reproduce"]):
        with pytest.raises(SystemExit):
            build_parser().parse_args([*command, "--help"])
    flags = re.findall(r"(?:^  |(?<=\S), )(--[a-z-]+)", capsys.readouterr().out, re.M)
    page = (DOCS / "command_line.rst").read_text(encoding="utf-8")
    assert set(re.findall(r"--[a-z][a-z-]*", page)) == set(flags)


def test_citation_has_the_version():
    assert f"\nversion: {skbimod.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
