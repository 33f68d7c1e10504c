import sys

from pyomo_mal.cli import main

if __name__ == "__main__":
    sys.exit(main())
