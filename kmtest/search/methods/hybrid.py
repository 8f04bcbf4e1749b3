"""kmltest's `hybrid`: swaps, then Lloyd stages, under simulated annealing."""

from __future__ import annotations

import math

from kmtest.search.moves import finish_run, relative_loss, swapped
from kmtest.search.state import Search, Solution


class Annealing:
    """The first tests are a trial period, which sets the temperature from the losses that it sees."""

    def __init__(self, search: Search) -> None:
        self.search, self.settings = search, search.settings
        self.trials = self.trials_left = max(20, self.settings.temp_run_length)
        self.total_loss = self.temperature = 0.0
        self.cooled = 0

    def passes(self, loss: float) -> bool:
        chance = self.settings.init_prob_accept
        if self.trials_left:
            self.total_loss += abs(loss)
            self.trials_left -= 1
            if not self.trials_left:
                self.temperature = -self.total_loss / (self.trials * (math.log(chance) if chance else -math.inf))
                self.cooled = self.search.stage
        else:
            exponent = loss / self.temperature if self.temperature else loss * math.inf
            boltzmann = math.inf if exponent > 0 else math.exp(exponent)
            chance = chance if chance < boltzmann else boltzmann
        return chance > self.search.stream.unit()

    def cool(self) -> None:
        if not self.trials_left and self.search.stage - self.cooled >= self.settings.temp_run_length:
            self.temperature *= self.settings.temp_reduc_fact
            self.cooled = self.search.stage


def hybrid(search: Search) -> tuple[Solution, str]:
    annealing, weight = Annealing(search), search.data.total_weight
    current = best = saved = search.first_solution()
    search.record("start", current, save=saved.sse / weight, consecRDL=-math.inf)
    while search.stage < search.limit:
        search.run += 1
        while True:
            before, current = current.sse, search.evaluate(swapped(search, current.centers, current))
            loss = relative_loss(before, current.sse)
            search.record("swap", current, best, save=saved.sse / weight, consecRDL=loss)
            if not annealing.passes(loss):
                break
        current = finish_run(search, current, best, save=saved.sse / weight)
        annealing.cool()
        search.tell("run_ended")
        loss = relative_loss(saved.sse, current.sse)
        if loss > 0:
            saved = current
            if current.sse < best.sse:
                best = current
        elif annealing.passes(loss):
            saved = best  # as the program does; its manual says `current`
        else:
            current = saved
    return best, "stage_limit"
