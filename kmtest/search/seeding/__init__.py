"""Start centers. A seeding is a function of a search and a number of centers; `settings.SEEDINGS` names them."""
