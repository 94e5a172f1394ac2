"""What a release stored opens, whole, and gives the results that it gave then."""

import copy
from importlib.metadata import version

import numpy as np
import pandas as pd
import pytest
import references as ref
from matplotlib.figure import Figure
from references import opened
from sklearn.base import clone

import dqaem
from dqaem import experiments
from dqaem._pickles import ADDED

pytestmark = pytest.mark.filterwarnings("ignore:The fit did not converge.*reason 'unfinished'")


@pytest.fixture(params=[1, 2, 3, 4, 5, 6], ids="format {}".format)
def stored(request):
    content = opened(request.param)
    return content["Y"], content["objects"], content["results"]


@pytest.fixture(params=[2, 3, 4, 5, 6], ids="format {}".format)
def stored_with_gaps(request):
    content = opened(request.param)
    return content["gappy"], content["objects"], content["results"]


def assert_same_run(old, new):
    assert (old.n_iter, old.stop_reason, old.converged) == (8, new.stop_reason, False)
    assert old.log_likelihood == pytest.approx(new.log_likelihood)
    np.testing.assert_allclose(old.free_energy, new.free_energy)
    for then, now in zip([old.model, *old.path], [new.model, *new.path], strict=True):
        ref.assert_same_model(then, now)


def assert_same_answers(model, Y, expected, refit=True):
    columns = list("abcdefg"[: Y.shape[1]])
    frame = pd.DataFrame(Y, columns=columns)
    np.testing.assert_allclose(model.sample(5)[0], expected.pop("sample"))
    np.testing.assert_allclose(model.covariances_, expected.pop("covariances"))
    for method, result in expected.items():
        np.testing.assert_allclose(getattr(model, method)(frame), result, atol=1e-9)
    assert model.feature_names_in_.tolist() == columns
    assert len(model.get_feature_names_out()) == model.n_factors
    if refit:  # the search may end on another of these few rows' nearly equal optima
        again = clone(model).set_params(n_init=12, tol=1e-5).fit(frame)
        assert again.converged_
        if model.start is None:  # a single run from a given start may end on any optimum
            assert again.log_likelihood_ == pytest.approx(model.log_likelihood_, abs=1)


def test_every_released_class_is_stored():
    public = [getattr(module, name) for module in (dqaem, experiments) for name in module.__all__]
    stored = set(map(type, opened(6)["objects"].values()))
    assert {x for x in public if isinstance(x, type)} <= stored


def test_a_stored_model_and_schedule_give_the_stored_fit(stored):
    Y, objects, results = stored
    runs = objects["runs"]
    new = dqaem.fit(Y, objects["model"], objects["schedule"], max_iter=8, keep_path=True)
    assert_same_run(objects["fit"], new)
    np.testing.assert_array_equal([runs.success, runs.iterations], results["runs"])
    ref.assert_same_model(runs.fits[0].path[0], objects["model"])


@pytest.mark.filterwarnings("ignore:Other clusters")
@pytest.mark.parametrize("name", ["searched", "refined"])
def test_a_stored_estimator_gives_its_results_and_refits_as_well(stored, name):
    Y, objects, results = stored
    assert_same_answers(objects[name], Y, results[name])


def test_a_stored_estimator_keeps_the_floor_of_its_release():
    floors = [opened(each)["objects"]["searched"].noise_floor for each in range(1, 7)]
    assert floors == [0] + 5 * ["auto"]


def test_a_stored_model_with_its_own_noise_gives_the_stored_fit_of_rows_with_gaps(stored_with_gaps):
    Y, objects, _ = stored_with_gaps
    new = dqaem.fit(Y, objects["own model"], objects["schedule"], max_iter=8, keep_path=True)
    assert np.isnan(Y).any()
    assert objects["own fit"].path.noise.shape == (9, 3, 2)
    assert_same_run(objects["own fit"], new)


@pytest.mark.filterwarnings("ignore:Other clusters")
def test_a_stored_estimator_with_its_own_noise_gives_its_results(stored_with_gaps):
    Y, objects, results = stored_with_gaps
    assert objects["own noise"].noise_variance_.shape == (2, 2)
    assert_same_answers(objects["own noise"], Y, results["own noise"])


def test_a_stored_selection_has_its_winner_its_table_and_its_plot(stored_with_gaps):
    Y, objects, results = stored_with_gaps
    selection, table = objects["selection"], results["table"]
    assert_same_answers(selection.best, Y, results["selection"])
    assert selection.table[list(table)].to_dict("list") == table
    assert f"Selection of {len(table['bic'])} models" in repr(selection)
    assert selection.table.columns[3] == "shared_loadings"
    winner = selection.table.iloc[0, :4]
    ref.assert_same_model(selection.estimator(*winner).model_, selection.best.model_)
    assert list(selection.best.summary(pd.DataFrame(Y, columns=["a", "b"]))) == ["a", "b"]
    assert len(selection.plot(Figure().subplots()).lines) > 1


def test_a_selection_of_format_2_says_that_it_has_only_its_winner():
    selection = opened(2)["objects"]["selection"]
    with pytest.raises(ValueError, match="0.2 stored no model but the best"):
        selection.estimator(*selection.table.iloc[-1, :3])


@pytest.mark.filterwarnings("ignore:The fit is degenerate")
@pytest.mark.parametrize("version", [3, 4, 5, 6])
def test_a_later_selection_has_the_model_of_every_size(version):
    content = opened(version)
    selection, sizes = content["objects"]["selection"], content["results"]["sizes"]
    assert len(sizes) == len(selection.table) > 4
    for size, expected in sizes.items():
        assert_same_answers(selection.estimator(*size), content["gappy"], expected, refit=False)


@pytest.mark.parametrize("version", [3, 4, 5, 6])
def test_an_estimator_that_was_taken_from_a_selection_gives_its_results(version):
    content = opened(version)
    model, (*_, expected) = content["objects"]["another size"], content["results"]["sizes"].values()
    assert not model.converged_
    assert_same_answers(model, content["gappy"], expected, refit=False)
    assert clone(model).set_params(n_components=1, n_factors=0).fit(content["gappy"]).converged_


@pytest.mark.parametrize("version", [4, 5, 6])
@pytest.mark.parametrize("name", ["unfinished", "finished"])
def test_an_estimator_with_an_unfinished_start_gives_its_results(name, version):
    content = opened(version)
    model = content["objects"][name]
    assert model.converged_ == (name == "finished")
    assert_same_answers(model, content["gappy"], content["results"][name], refit=False)
    assert clone(model).set_params(n_components=1).fit(content["gappy"]).means_.shape == (1, 2)


@pytest.mark.parametrize("version", [3, 4, 5, 6])
def test_a_stored_estimator_knows_its_columns_by_their_numbers(version):
    content = opened(version)
    model, frame = content["objects"]["numbered columns"], pd.DataFrame(content["gappy"])
    probabilities = model.predict_proba(frame.set_axis([7, 3], axis=1))
    np.testing.assert_allclose(probabilities, content["results"]["numbered columns"], atol=1e-9)
    with pytest.raises(ValueError, match="columns"):
        model.predict(frame.set_axis([3, 7], axis=1))


def test_a_start_that_the_user_stored_under_an_earlier_release_is_kept():
    objects = opened(4)["objects"]
    mine, model = objects["finished"].model_, object.__new__(dqaem.MixtureOfFactorAnalyzers)
    state = {x: y for x, y in vars(objects["unfinished"]).items() if x != "shared_loadings"}
    model.__setstate__(state | {"start": mine})
    assert model.start is mine


@pytest.mark.parametrize("version", [5, 6])
def test_a_stored_protocol_has_its_settings_and_gives_its_runs(version):
    content = opened(version)
    protocol, results = content["objects"]["protocol"], content["results"]
    settings = vars(protocol).copy()
    np.testing.assert_equal(vars(settings.pop("schedule")), vars(content["objects"]["schedule"]))
    np.testing.assert_equal(settings, results["settings"])
    assert not protocol.means.flags.writeable
    np.testing.assert_allclose(protocol.data(), results["protocol's data"])
    steps = {name: runs.iterations for name, runs in protocol.run().items()}
    np.testing.assert_equal(steps, results["protocol's steps"])


@pytest.mark.parametrize("version", [5, 6])
def test_a_stored_selection_that_a_full_gaussian_won_has_every_size(version):
    content = opened(version)
    selection, results = content["objects"]["one Gaussian"], content["results"]
    cloud, best = results["cloud"], selection.best
    assert (best.n_components, best.n_factors) == (1, 6)
    np.testing.assert_allclose(best.covariances_[0], np.cov(cloud.T, bias=True), atol=1e-9)
    assert selection.table.to_dict("list").items() >= results["cloud's table"].items()
    assert len(results["cloud's sizes"]) == len(selection.table)
    for size, expected in results["cloud's sizes"].items():
        assert_same_answers(selection.estimator(*size), cloud, expected, refit=False)


def test_shared_loadings_and_a_nudge_are_as_they_were_stored():
    content = opened(6)
    objects, results = content["objects"], content["results"]
    assert objects["shared loadings"].shared_loadings
    assert_same_answers(objects["shared loadings"], results["pair"], results["shared loadings"])
    new = dqaem.fit(content["Y"], objects["model"], objects["nudged"], max_iter=8, keep_path=True)
    assert_same_run(objects["nudged fit"], new)


@pytest.mark.parametrize("version", range(1, 7))
def test_an_attribute_that_a_later_release_adds_reaches_every_format(monkeypatch, version):
    monkeypatch.setitem(ADDED["MixtureOfFactorAnalyzers"], "next_option", 7)
    assert opened(version)["objects"]["searched"].next_option == 7


def test_a_stored_estimator_that_was_never_fitted_can_be(stored):
    Y, objects, _ = stored
    assert objects["unfitted"].fit(Y).means_.shape == (2, 2)


def test_the_version_is_the_installed_one():
    assert dqaem.__version__ == version("dqaem")


def test_a_stored_or_copied_schedule_is_read_only(stored):
    for schedule in stored[1]["schedule"], copy.deepcopy(dqaem.Schedule.linear()):
        assert not any(array.flags.writeable for array in (schedule.gamma, schedule.beta))


def test_a_stored_schedule_whose_beta_rises_is_nudged_only_if_it_was_in_its_release():
    nudges = [opened(each)["objects"]["schedule"].nudge for each in range(1, 7)]
    assert nudges == 5 * [0] + [0.3]
