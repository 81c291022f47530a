"""`python -m crmodels.cli`."""

from crmodels.cli import main

if __name__ == "__main__":
    main()
