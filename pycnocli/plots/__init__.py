"""Pictures of a result, as the bytes of a PNG, SVG or PDF file. Lengths on a page are in points."""

import logging

# On import, matplotlib logs that the home folder is read-only, or that it is listing fonts. It copes
# with both, but a logger with no handler prints to standard error.
logging.getLogger("matplotlib").addHandler(logging.NullHandler())
