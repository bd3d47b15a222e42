"""`python -m xinterp` is the `xinterp` command."""

from xinterp.cli.main import main

if __name__ == "__main__":
    main(prog_name="xinterp")
