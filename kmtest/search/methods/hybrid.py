"""kmltest's `hybrid`: each run makes swaps and then Lloyd stages, and simulated annealing judges the result."""

from __future__ import annotations

import math

from kmtest.search.moves import finish_run, relative_loss, swap_random_center
from kmtest.search.state import Search, Solution

_LEAST_TRIAL_TESTS = 20  # the shortest trial period, as in kmltest


class Annealing:
    """kmltest's simulated annealing, which decides at random whether a change is accepted.

    The first tests are a trial period. In it, a change is accepted with the fixed chance `init_prob_accept`. The
    temperature is then set from the sizes of the changes that were seen.
    """

    def __init__(self, search: Search) -> None:
        self.search = search
        self.settings = search.settings
        self.trials = self.trials_left = max(_LEAST_TRIAL_TESTS, self.settings.temp_run_length)
        self.total_loss = self.temperature = 0.0
        self.last_cooled_at = 0  # the stage at which the temperature last changed

    def accepts(self, loss: float) -> bool:
        """Decide whether to accept a change. `loss` is the share by which the distortion fell."""
        chance = self.settings.init_prob_accept
        if self.trials_left:
            self.total_loss += abs(loss)
            self.trials_left -= 1
            if not self.trials_left:
                log_chance = math.log(chance) if chance else -math.inf
                self.temperature = -self.total_loss / (self.trials * log_chance)
                self.last_cooled_at = self.search.stage
        else:
            exponent = loss / self.temperature if self.temperature else loss * math.inf
            boltzmann = math.inf if exponent > 0 else math.exp(exponent)
            chance = chance if chance < boltzmann else boltzmann  # Unlike `min`, this passes on a NaN.
        return chance > self.search.stream.unit()

    def cool(self) -> None:
        """Lower the temperature, if it has not changed for `temp_run_length` stages."""
        if not self.trials_left and self.search.stage - self.last_cooled_at >= self.settings.temp_run_length:
            self.temperature *= self.settings.temp_reduc_fact
            self.last_cooled_at = self.search.stage


def hybrid(search: Search) -> tuple[Solution, str]:
    """Make runs until the stage limit, and return the best solution. A rejected run goes back to the `saved` one."""
    annealing = Annealing(search)
    weight = search.data.total_weight
    current = best = saved = search.first_solution()
    search.record("start", current, save=saved.sse / weight, consecRDL=-math.inf)
    while search.stage < search.limit:
        search.run += 1
        while True:
            before = current.sse
            current = search.evaluate(swap_random_center(search, current.centers, current))
            loss = relative_loss(before, current.sse)
            search.record("swap", current, best, save=saved.sse / weight, consecRDL=loss)
            if not annealing.accepts(loss):
                break
        current = finish_run(search, current, best, save=saved.sse / weight)
        annealing.cool()
        search.tell("run_ended")
        loss = relative_loss(saved.sse, current.sse)
        if loss > 0:
            saved = current
            if current.sse < best.sse:
                best = current
        elif annealing.accepts(loss):
            saved = best  # This is what the kmltest program does, although its manual says `current`.
        else:
            current = saved
    return best, "stage_limit"
