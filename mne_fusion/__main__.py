"""``python -m mne_fusion`` is the ``mne-fusion`` command."""

import sys

from ._cli import main

if __name__ == "__main__":
    sys.exit(main())
