"""python -m ase_rmb is the ase-rmb command."""

import sys

from ase_rmb.cli import main

sys.exit(main())
