"""Print how many simplices a certificate has, and how many samples it lists."""

import json
import sys
from pathlib import Path

if __name__ == "__main__":
    fields = json.loads(Path(sys.argv[1]).read_bytes())
    print(json.dumps([len(fields["simplices"]), len(fields["transitions"])]))
