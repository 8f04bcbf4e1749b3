"""Writes the made-up tables of docs/answers.md and docs/territories.md into the current folder."""

import csv
import datetime

import numpy as np

random = np.random.default_rng(1)
AGREEMENT = ["strongly disagree", "disagree", "neutral", "agree", "strongly agree"]


def write(name: str, header: str, rows: list[list]) -> None:
    with open(name, "w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([header.split(","), *rows])


def mostly(values: list[str], group: int) -> str:
    """Return the group's own value, or now and then any."""
    return values[group if random.random() < 0.92 else random.integers(len(values))]


def customer(number: int, group: int, extra_visits: int = 0) -> list:
    joined = datetime.date(2019, 1, 1) + datetime.timedelta(days=int(600 * group + random.integers(500)))
    return [
        10_000 + number,
        round(random.normal([58, 41, 26][group], 5)),
        round(float(np.exp(random.normal([4.5, 6.5, 3.5][group], 0.6))), 2),
        random.poisson([3, 12, 6][group]) + extra_visits,
        mostly(["basic", "premium", "student"], group),
        mostly(["no", "yes", "yes"], group),
        joined,
    ]


def respondent(group: int) -> list:
    leanings = [[4, 3, 1], [1, 3, 4], [1, 0, 1]][group]
    answers = [AGREEMENT[int(np.clip(round(random.normal(each, 0.5)), 0, 4))] for each in leanings]
    return [*(answer if random.random() < 0.97 else "no answer" for answer in answers), random.integers(18, 80)]


def depot(number: int) -> list:
    latitude, longitude = [(-17.7, 179.6), (-36.9, 174.8), (-21.1, -175.2), (-22.3, 166.5)][number % 4]
    east = (random.normal(longitude, 0.7) + 180) % 360 - 180
    return [f"depot {number + 1}", round(random.normal(latitude, 0.7), 4), round(east, 4), random.integers(1, 40)]


CUSTOMERS = "customer_id,age,spend,visits,plan,newsletter,joined"
write("customers.csv", CUSTOMERS, [customer(n, random.choice(3, p=[0.45, 0.2, 0.35])) for n in range(2000)])
write("next-month.csv", CUSTOMERS, [customer(2000 + n, random.choice(3), 20 if n < 60 else 0) for n in range(500)])
write("survey.csv", "price,quality,service,age", [respondent(random.integers(3)) for _ in range(300)])
write("places.csv", "name,lat,lon,orders", [depot(number) for number in range(400)])


def store(number: int) -> list:
    """Return a store in one of three towns or in the country around them. The first four have a wrong place."""
    places = [(52.4, 9.7, 0.08), (52.25, 10.5, 0.06), (52.9, 10.2, 0.04), (52.55, 10.1, 0.3)]
    latitude, longitude, spread = places[random.choice(4, p=[0.45, 0.2, 0.05, 0.3])]
    place = [random.normal(latitude, spread), random.normal(longitude, 1.6 * spread)]
    if number < 4:
        place.reverse()
    return [f"store {number + 1}", *np.round(place, 4).tolist(), random.choice([1, 2, 4, 8], p=[0.5, 0.3, 0.15, 0.05])]


stores = [store(number) for number in range(604)]
write("stores.csv", "name,lat,lon,hours", stores[4:])
write("stores-unchecked.csv", "name,lat,lon,hours", stores)
write("new-stores.csv", "name,lat,lon,hours", [store(number) for number in range(604, 610)])
