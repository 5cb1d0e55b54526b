"""All the searches of an experiment, round by round.

Strategies are deterministic, and see nothing but the measures of runs. So a search resumes by starting over,
and finding the runs that it asks for already done.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict

from ..spec.experiment import Experiment
from ..spec.space import Trial
from .evaluator import Evaluator, Trials
from .measures import losses
from .placement import Proposals
from .questions import answer
from .steps import together


class Search:
    """`proposals` are, by base, the components that theory suggests."""

    def __init__(self, experiment: Experiment, proposals: Mapping[int, Proposals] | None = None) -> None:
        assert experiment.search
        self.experiment = experiment
        self._proposals = proposals or {}
        by_base = losses(experiment)
        self.trials = Trials(list(experiment.trials), sorted({*by_base, *experiment.search.such_that}))
        self.evaluators = [
            Evaluator(experiment, self.trials, base, loss) for base, loss in enumerate(by_base)
        ]
        self.finished = False

    def rounds(self) -> Iterator[None]:
        """It pauses whenever `trials.waiting` need measures. At the end, the first rows are the winners."""
        trials = self.trials
        strategies = (
            answer(each, self._proposals.get(base, {})) for base, each in enumerate(self.evaluators)
        )
        for _ in together(strategies):
            trials.round += 1
            yield
            trials.waiting.clear()
        for base, evaluator in enumerate(self.evaluators):
            leader = None if evaluator.answer.values else evaluator.leader()
            values = evaluator.answer.values or trials.rows[base if leader is None else leader].values
            first = 0 if evaluator.space.on_data else evaluator.members
            trials.rows[base] = Trial(base, values, evaluator.fresh, first, trials.round + 1)
        self.finished = True

    @property
    def runs(self) -> int:
        """That it has asked for."""
        return sum(each.runs + each.fresh if self.finished else each.runs for each in self.evaluators)

    def progress(self) -> dict[str, object]:
        """The answers so far, as plain data."""
        answers = []
        for base, evaluator in enumerate(self.evaluators):
            found = {key: value for key, value in asdict(evaluator.answer).items() if key != "values"}
            if self.finished:
                point = base
                runs = evaluator.runs + evaluator.fresh
            else:
                point = evaluator.row(evaluator.answer.values or {}) or evaluator.leader()
                runs = evaluator.runs
            answers.append(found | {"point": point, "loss": evaluator.loss, "runs": runs})
        return {"finished": self.finished, "answers": answers}


def search(
    experiment: Experiment, score: Callable[[Search], bool], proposals: Mapping[int, Proposals] | None = None
) -> Search:
    """Fit, tune, find a threshold or place sensors, as the experiment asks.

    In each round `score` gives the waiting trials their measures. If it returns False, the search is left
    unfinished.
    """
    found = Search(experiment, proposals)
    for _ in found.rounds():
        if not score(found):
            break
    return found
