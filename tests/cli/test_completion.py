import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

# Each loads the script as the manual says, and completes `trustd ask --via o`.
SESSIONS = {
    "bash": """eval "$(trustd completion bash)"; COMP_WORDS=(trustd ask --via o); COMP_CWORD=3
        _trustd_completion trustd; echo "${COMPREPLY[@]}" """,
    "zsh": """autoload compinit; compinit -Du; eval "$(trustd completion zsh)"
        compadd() { print -l ${(P)@[-1]} }; words=(trustd ask --via o); CURRENT=4; $_comps[trustd]""",
    "fish": "trustd completion fish | source; complete --do-complete 'trustd ask --via o'",
}


@pytest.mark.integration
@pytest.mark.parametrize("shell", SESSIONS)
def test_a_real_shell_completes_an_options_value(shell, tmp_path):
    if not shutil.which(shell):
        pytest.skip(f"needs {shell}")
    environment = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "HOME": str(tmp_path)}
    done = subprocess.run([shell, "-c", SESSIONS[shell]], env=environment, capture_output=True, text=True)
    assert done.stdout.split() == ["overlay"], done.stderr
