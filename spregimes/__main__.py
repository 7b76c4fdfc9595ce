"""Run the command line as ``python -m spregimes``."""

from spregimes._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
