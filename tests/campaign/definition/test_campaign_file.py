import time

import numpy as np
import pytest

from rpce_loop.campaign.definition.campaign_file import read_definition
from rpce_loop.errors import InputError
from workbench import INPUTS

CLEAN = (
    INPUTS
    + 'E = { distribution = "lognormal", mean = 2.1e11, std = 2e10, unit = "µm" }\n'
    + "[outputs]\ny = {}\n"
)


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "c.toml").write_bytes(text.encode(encoding))
    return read_definition(tmp_path / "c.toml").study


def distribution(tmp_path, entry):
    return (
        read(tmp_path, f"[inputs]\nx = {{ {entry} }}\n[outputs]\ny = {{}}").space().distributions[0]
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_as_windows_and_people_write_it_reads_the_same(tmp_path, encoding):
    typed = (
        CLEAN.replace("lognormal", "LogNormal").replace("2.1e11", '"2.1e11"').replace("std", "Std")
    )
    assert read(tmp_path, typed.replace("\n", "\r\n"), encoding) == read(tmp_path, CLEAN)


@pytest.mark.parametrize("family", ["Gaussian", "log-normal", "gumbel"])
def test_mean_and_std_are_those_of_the_variable_itself(tmp_path, family):
    found = distribution(tmp_path, f'distribution = "{family}", mean = 50, std = 7.5')
    assert (found.mean(), found.std()) == pytest.approx((50, 7.5))


def test_gumbels_scale_and_location(tmp_path):
    given = distribution(tmp_path, 'distribution = "gumbel", mean = 50, std = 7.5').kwds
    assert given == pytest.approx({"loc": 46.62, "scale": 5.848}, abs=0.005)


@pytest.mark.parametrize(
    ("entry", "median"),
    [
        ('distribution = "weibull_min", c = 2, scale = 3', 3 * np.log(2) ** 0.5),
        ('distribution = "uniform", loc = 1, scale = 4', 3),
        ('distribution = "loguniform", min = 1, max = 100', 10),
        ('distribution = "triangular", min = 0, mode = 0, max = 1', 1 - 0.5**0.5),
        ('distribution = "normal", mean = 0, std = 1, min = 0', 0.67449),
        ("samples = [1, 2, 4, 8, 16]", 4),
        ('samples = "lab.csv"', 4.5),
    ],
)
def test_other_families(tmp_path, entry, median):
    (tmp_path / "lab.csv").write_text("day;x\n1;1,5\n2;2\n3;4,5\n4;8\n5;16\n6;\n")
    assert distribution(tmp_path, entry).ppf(0.5) == pytest.approx(median, rel=1e-5)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("std =", "sdt =", "inputs.E.sdt: unknown key; did you mean 'std'"),
        ("std = 2e10", "std = 0", "inputs.E.std: must be above 0"),
        ("std = 2e10", "std = nan", "inputs.E.std: must be a finite number"),
        (", std = 2e10", "", "inputs.E.std: is missing"),
        (
            "min = 1, max = 3",
            "min = 3, max = 1",
            r"inputs.b: min \(3.0\) must be below max \(1.0\)",
        ),
        ("lognormal", "lognomral", "did you mean 'lognormal'"),
        ("lognormal", "categorical", "list the values instead"),
        ("lognormal", "poisson", "E.mean: unknown key; use one of distribution, mu"),
        ('"uniform", min = 0', '"beta", a = 2, b = 2, min = 0', "min and max only cut"),
        ("[outputs]", "[output]", "output: unknown key; did you mean 'outputs'"),
        ("y = {}", "y = {}\n[design]\nmax_run = 5", "design.max_run: .* 'max_runs'"),
        ("y = {}", "y = {}\n[design]\nbatch = 2.5", "design.batch: must be a whole number"),
        ("y = {}", "y = {}\n[design]\nmax_runs = 20001", "20,000"),
        ("y = {}", "y = {}\n[stop]\nr2 = 99", "stop.r2: must lie between 0 and 1"),
        ("y = {}", "y = {}\n[surrogate]\nk = [1]", "surrogate.k"),
        ("y = {}", "y = {}\n[execution]\nparalel = 2", "paralel.*parallel"),
        ("y = {}", "y = { unti = 'm' }", "unti.*unit"),
        ("y = {}", "a = {}", "an input has this name too"),
        ("y = {}", "status = {}", "cannot be used"),
        ('"µm"', "“µm”", "line 5.*straight quotes"),
        ("[inputs]", 'correlations = [["a", "e", 0.5]]\n[inputs]', "did you mean 'E'"),
        ("[inputs]", 'correlations = [["a", "b", 1.5]]\n[inputs]', "between -1 and 1"),
        (
            "[inputs]",
            'correlations = [["a", "b", 0.9], ["b", "E", 0.9], ["a", "E", -0.9]]\n[inputs]',
            "all of these at once",
        ),
    ],
)
def test_a_mistake_is_refused_with_its_key_and_its_fix(tmp_path, old, new, words):
    with pytest.raises(InputError, match=f"c.toml: .*{words}"):
        read(tmp_path, CLEAN.replace(old, new, 1))


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("z = " + "[" * 100_000, "line 8: the limit is 20 levels of nesting"),
        ("z = " + "{a=" * 100_000, "20 levels"),
        ("z" + ".a" * 100_000 + " = 1", "20 levels"),
        ("[z" + ' . "a"' * 100_000 + "]", "20 levels"),
        ("z = { r2 = " + "9" * 100_000 + " }", "1,000 characters"),
        ("z = " + '\\"""' * 100_000, "not valid TOML"),
        ("".join(f"y{i} = {{}}\n" for i in range(100_000)), "limit is 1,000 outputs"),
        ("".join(f"[inputs.k{i}]\nvalue = 1\n" for i in range(10_001)), "10,000 fixed inputs"),
        ("#" * 2_000_000, "limit is 2 MB"),
    ],
    ids=range(9),
)
def test_a_file_beyond_a_limit_is_refused_quickly(tmp_path, more, words):
    began = time.process_time()
    with pytest.raises(InputError, match=f"c.toml: .*{words}"):
        read(tmp_path, CLEAN + more)
    assert time.process_time() - began < 4  # the parser alone needs one for 100,000 lines


def test_brackets_in_text_and_comments_are_no_nesting(tmp_path):
    deep = "[{a." * 30
    texts = [f'"\\"{deep}"', f"'{deep}'", f'"""\n"{deep}"""', f"'''\n'{deep}'''"]
    more = "".join(f"y{i} = {{ description = {text} }} # {deep}\n" for i, text in enumerate(texts))
    assert len(read(tmp_path, CLEAN + more).targets) == 5


def test_a_file_pasted_with_its_markdown_fence_reads_the_same(tmp_path):
    assert read(tmp_path, f"```toml{CLEAN}```\n") == read(tmp_path, CLEAN)
