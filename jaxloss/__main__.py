"""`python -m jaxloss` is the `jaxloss` command."""

from jaxloss.cli import main

if __name__ == "__main__":
    main()
