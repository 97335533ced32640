"""Let freefront be imported straight from a clone, however it was installed.

Python that is started in a clone finds the folder `freefront` before the installed package. There
`fem`, `meshes`, `phaseplane` and `examples` lie beside that folder, and not inside it.
"""

import sys
from pathlib import Path

_PACKAGE = Path(__file__).parent
if not (_PACKAGE / "fem").is_dir():
    sys.modules["freefront"].__path__.append(str(_PACKAGE.parent))
