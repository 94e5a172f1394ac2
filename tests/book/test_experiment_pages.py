"""The experiments of Part II, as a reader enters a method or a problem of their own."""

import references as ref
from pages import settings


def labels_of(shown):
    """The labels along the axes of a page's first figure."""
    axes = shown.figures[0].axes
    return {x.get_text() for ax in axes for x in ax.get_yticklabels() + ax.get_xticklabels()}


def test_the_contest_takes_a_new_method_and_a_new_problem(rerun):
    edits = {
        "TRIALS = 24": "TRIALS = 4",
        "BUDGET = 300": "BUDGET = 60",
        '# "ten restarts"': '"copy": partial(quantum, times=0.1), "ten restarts"',
        "# problems": 'problems = {"iris": problems["iris"]}\nproblems',
    }
    shown = rerun("beyond/contest", edits)
    assert {"ten restarts", "copy", "iris", "mine"} <= labels_of(shown)
    assert not shown.names["net_wins"]("DQAEM", "untuned")["copy"].any()


def test_each_opening_of_the_contest_reports_the_steps_that_it_takes(monkeypatch):
    contest = ref.defined_in("contest")
    fit_many = contest["fit_many"]
    taken = []

    def counted(*arguments, **options):
        runs = fit_many(*arguments, **options)
        taken.extend(run.n_iter for run in runs)
        return runs

    monkeypatch.setattr("dqaem._lab.variants.fit_many", counted)
    contest.update(fit_many=counted, TRIALS=2)
    annealing = {name: openings[0] for name, openings in contest["strengths"].items()}
    for name, opening in (contest["methods"] | annealing).items():
        taken.clear()
        models, spent = opening(*contest["problems"]["iris"])
        assert len(models) == 2
        assert spent - 15 <= sum(taken) / 2 <= spent, name  # k-means takes no step of EM


def test_tuning_never_judges_a_strength_on_the_trials_that_chose_it():
    contest = ref.defined_in("contest")
    by_strength = contest["np"].array([[9, 9, 0, 0], [1, 1, 8, 8]])
    assert contest["tuned"](by_strength).tolist() == [1, 1, 0, 0]


def test_the_page_on_plateaus_takes_a_new_method(rerun):
    edits = settings(n_starts=4, max_iter=20)
    edits["methods = {"] = 'methods = {"idle": lambda starts: starts,'
    assert "idle, 20 steps" in labels_of(rerun("beyond/plateaus", edits))


def test_the_contest_on_curves_takes_a_new_method(rerun):
    edits = {"TRIALS = 12": "TRIALS = 1", "methods = {": 'methods = {"copy": isomap,'}
    shown = rerun("beyond/curve-contest", edits)
    assert "copy" in labels_of(shown)
    assert shown.names["counts"].loc["copy"].equals(shown.names["counts"].loc["Isomap"])


def test_the_page_on_discrete_variables_takes_a_new_e_step_in_place_of_its_own(rerun):
    mine = '"mine": (lambda H, left: leak(H, circle, 0.3 * left), 0.01),'
    edits = {"16000, 16100": "16000, 16006", '"DQAEM, circle": .*': mine}
    shown = rerun("beyond/discrete", edits)
    assert "mine" in labels_of(shown)
    assert shown.names["success"]["mine"].equals(shown.names["success"]["leak, circle"])
