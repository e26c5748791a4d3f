import os
import subprocess
import sys
import textwrap
import types

import mne
import numpy as np
import pandas as pd
import pytest

import mne_fusion as mf


class Mean(mf.Result):
    value: float

    def to_data_frame(self):
        return pd.DataFrame({"value": [self.value]})

    def plot(self, show=True):
        raise NotImplementedError


@mf.recorded
def scaled_mean(evoked, *, factor=1.0):
    return Mean(value=factor * evoked.data.mean())


def plugin(name, hook="register_statistics", method="mean", function=scaled_mean):
    methods = [mf.Method(method, function, "A mean.", ["Evoked"], f"{method} 1805")]
    module = types.ModuleType(name)
    setattr(module, hook, mf.hookimpl(lambda: methods))
    return module


@pytest.fixture
def evoked():
    return mne.EvokedArray(np.full((1, 4), 2.0), mne.create_info(1, 10.0, "eeg"))


def test_a_script_plugin_is_listed_called_and_recorded(evoked):
    mf.register_plugin(plugin("mine"))
    (record,) = [m for m in mf.list_methods() if m.plugin == "mine"]
    assert (record.kind, record.name, record.summary) == (
        "statistic",
        "mean",
        "A mean.",
    )
    assert mf.get_method("statistic", "mean") is scaled_mean
    for result in (
        mf.compute_statistic(evoked, "mean", factor=3, verbose=False),
        scaled_mean(evoked, factor=3),
    ):
        assert result.value == 6
        assert (result.method, result.options) == ("mean", {"factor": 3})
        assert result.citations == ["mean 1805"]
        assert result.versions["mne"] == mne.__version__


def test_a_preprocessor_is_cited_by_results_made_from_its_output(evoked):
    mf.register_plugin(plugin("a"))
    mf.register_plugin(
        plugin("b", "register_preprocessors", "copy", lambda x: x.copy())
    )
    result = mf.compute_statistic(mf.preprocess(evoked, "copy"), "mean")
    assert result.citations == ["mean 1805", "copy 1805"]
    assert evoked.info["description"] is None


def test_data_made_from_a_result_passes_its_citation_on(evoked):
    mf.register_plugin(plugin("a"))
    mf.register_plugin(plugin("b", method="other"))
    marked = mf.compute_statistic(evoked, "other").cite_in(evoked.copy())
    assert mf.compute_statistic(marked, "mean").citations == ["mean 1805", "other 1805"]


def test_a_method_cites_the_methods_that_it_calls(evoked):
    def outer(data):
        return Mean(value=-mf.compute_statistic(data, "mean").value)

    mf.register_plugin(plugin("a"))
    mf.register_plugin(plugin("b", method="outer", function=outer))
    assert mf.compute_statistic(evoked, "outer").citations == [
        "outer 1805",
        "mean 1805",
    ]


def test_a_notebook_cell_can_run_twice_but_two_plugins_cannot_share_a_name():
    mf.register_plugin(plugin("first"))
    mf.register_plugin(plugin("first"))
    with pytest.raises(ValueError, match=r"'first' and 'second' both offer.*'mean'"):
        mf.register_plugin(plugin("second"))
    assert "second" not in [p.name for p in mf.list_plugins()]


def test_mistakes_get_the_valid_choices(evoked):
    mf.register_plugin(plugin("mine"))
    with pytest.raises(ValueError, match=r"Did you mean 'mean'\? Valid choices"):
        mf.compute_statistic(evoked, "meen")
    with pytest.raises(ValueError, match="'mean' is of kind 'statistic'"):
        mf.preprocess(evoked, "mean")
    with pytest.raises(TypeError, match=r"no option 'factr'. Did you mean 'factor'"):
        mf.compute_statistic(evoked, "mean", factr=2)
    with pytest.raises(TypeError, match="takes Evoked, got ndarray"):
        mf.compute_statistic(evoked.data, "mean")
    with pytest.raises(ValueError, match="Did you mean 'inverse_solver'"):
        mf.get_method("inverse-solver", "vbmeg")
    with pytest.raises(ValueError, match="Did you mean 'register_statistics'"):
        mf.register_plugin(plugin("typo", "register_statistic"))


@pytest.mark.parametrize(
    ("hook", "call", "message"),
    [
        ("register_preprocessors", mf.preprocess, "a copy"),
        ("register_statistics", mf.compute_statistic, "Result"),
        ("register_decoders", lambda x, m: mf.decode(x, None, m), "Result"),
        ("register_priors", lambda x, m: mf.make_prior(x, None, m), "Prior"),
        (
            "register_inverse_solvers",
            lambda x, m: mf.fit_inverse(x, 0, method=m),
            "Inv",
        ),
    ],
)
def test_a_wrong_return_value_is_blamed_on_its_plugin(evoked, hook, call, message):
    mf.register_plugin(plugin("sloppy", hook, "echo", lambda x, *a, **k: x))
    with pytest.raises(TypeError, match=f"'sloppy' must return .*{message}"):
        call(evoked, "echo")


def test_a_function_that_cannot_be_imported_names_its_plugin():
    mf.register_plugin(plugin("lazy", function="no_such_module:f"))
    with pytest.raises(ImportError, match=r"'lazy'.*No module named 'no_such_module'"):
        mf.get_method("statistic", "mean")


def test_a_plugin_for_a_newer_host_says_so():
    module = plugin("future")
    module.REQUIRES_INTERFACE = mf.INTERFACE_VERSION + 1
    with pytest.raises(RuntimeError, match=r"needs interface version 2.*Upgrade"):
        mf.register_plugin(module)


HOOK = "import mne_fusion as mf\n@mf.hookimpl\n"
ONE = HOOK + "def register_statistics(): return [mf.Method('{}', 'math:sqrt', '')]"
BROKEN = {
    "dependency": ("import no_such_module", "No module named 'no_such_module'"),
    "syntax": ("def f(:", "SyntaxError"),
    "exits": ("raise SystemExit(3)", "SystemExit"),
    "signature": (HOOK + "def register_priors(extra): return []", "extra"),
    "raises": (HOOK + "def register_priors(): return 1 / 0", "ZeroDivisionError"),
    "returns": (HOOK + "def register_priors(): return 'x'", "must return a list"),
    "misspelt": (HOOK + "def register_prior(): return []", "register_priors"),
    "unmarked": ("def register_priors(): return []", "implements no hook"),
}


def test_installed_plugins_are_isolated_and_listed_without_numpy(tmp_path):
    sources = {name: source for name, (source, _) in BROKEN.items()}
    sources |= {"good": ONE.format("root"), "twin_a": ONE.format("twin")}
    sources["twin_b"] = ONE.format("twin")
    for name, source in sources.items():
        (tmp_path / f"plugin_{name}.py").write_text(source)
    (tmp_path / "trial-1.0.dist-info").mkdir()
    (tmp_path / "trial-1.0.dist-info" / "entry_points.txt").write_text(
        "[mne_fusion]\n" + "".join(f"{name} = plugin_{name}\n" for name in sources)
    )
    script = """
        import sys
        import mne_fusion as mf
        assert "root" in [method.name for method in mf.list_methods()]
        assert not {"numpy", "mne"} & set(sys.modules)
        assert mf.get_method("statistic", "root")(9) == 3
        mf.get_method("statistic", "twin")
    """
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(script)],
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert "ValueError: Plugins 'twin_a' and 'twin_b'" in done.stderr.splitlines()[-1]
    reports = done.stderr.split("RuntimeWarning")
    for name, (_, cause) in BROKEN.items():
        assert any(f"{name!r} is broken" in r and cause in r for r in reports), name
