import sys

from oapca_jax.cli.app import main

sys.exit(main())
