"""``python -m qscm_circuits`` is the ``qscm`` command."""

from qscm_circuits.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
