"""Windows. A tree of processes is a job object, and a lock is a file that no other may open for writing."""

import sys

assert sys.platform == "win32"

from nrsa_cli.common.system.windows.file_locks import (
    fault_of_name,
    file_in_use,
    is_being_written,
    is_locked,
    is_own,
    link,
    lock,
    remove_tree,
)
from nrsa_cli.common.system.windows.process_trees import (
    exit_in_words,
    join_parent,
    leave_parent,
    start_detached,
    start_tree,
    was_ended_from_outside,
)
from nrsa_cli.common.system.windows.programs import (
    can_run,
    how_to_make_runnable,
    is_script,
    join_command,
    program_file,
    program_name,
    readable,
    split_command,
    start_program,
    variable_name,
)
from nrsa_cli.common.system.windows.terminal import (
    code_pages,
    is_interactive,
    is_output_gone,
    on_request_to_end,
)
