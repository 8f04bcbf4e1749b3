"""`python -m kmtest`."""

from kmtest.cli.main import main

if __name__ == "__main__":
    main()
