"""Every public function and class has a docstring with an example that works."""

import doctest
import inspect
import pydoc

import pytest

import fracmodels as fm

MODULES = (fm, fm.formulations, fm.formulations.paper, fm.bench)
PUBLIC = {
    f"{module.__name__}.{name}": value
    for module in MODULES
    for name in getattr(module, "__all__", ("nominal", "robust", "subregion_lp"))
    if callable(value := getattr(module, name))
}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_works(name):
    text = inspect.getdoc(PUBLIC[name])
    if inspect.isfunction(PUBLIC[name]):
        assert "Parameters\n----------" in text
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert attempted and not failed


@pytest.mark.parametrize("name", PUBLIC)
def test_help_shows_no_type_internals(name):
    text = pydoc.render_doc(PUBLIC[name])
    assert "numpy._typing" not in text and "numpy.dtype[" not in text
