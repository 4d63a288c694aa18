"""`python -m momentmap` is the command `momentmap`."""

from momentmap.cli.main import main

if __name__ == "__main__":
    main()
