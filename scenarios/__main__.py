"""`python -m scenarios` is the `hapsfl` command."""

from hapsfl.cli.app import main

if __name__ == "__main__":
    main()
