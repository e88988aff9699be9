"""Lets `python -m frontrank` stand for the command."""

from frontrank._cli.app import main

if __name__ == "__main__":
    main()
